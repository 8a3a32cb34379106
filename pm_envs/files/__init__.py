"""Reading users' files as they were saved, and writing files safely. Nothing here knows of maintenance.

A table is read in layers. `text` decodes bytes. `delimited` (CSV) and `workbooks` (xlsx) give rows of text,
which `sheets` collects. `records` finds named columns in a sheet, and `grids` finds a matrix. `numbers` and
`dates` read single cells. `documents` reads TOML, YAML and JSON.
"""

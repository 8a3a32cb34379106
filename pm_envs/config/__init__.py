"""Parameters from TOML, YAML and JSON files and the tables beside them; see docs/file-formats.md.

`reader` opens a config, and `resolver` walks through its values. Where a value names a table, `matrices` or
`tables` reads it. `template` goes the other way, and writes parameters as a config.
"""

from pm_envs.config.reader import read_config
from pm_envs.config.template import config_text

__all__ = ["config_text", "read_config"]

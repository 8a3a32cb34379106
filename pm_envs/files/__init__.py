"""Text, CSV and workbooks as rows and cells, and safe writing. Nothing here knows of maintenance."""

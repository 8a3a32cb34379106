"""Parameters from TOML, YAML and JSON files and the tables beside them; see docs/file-formats.md."""

from pm_envs.config.reader import read_config
from pm_envs.config.template import config_text

__all__ = ["config_text", "read_config"]

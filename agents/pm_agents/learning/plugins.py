"""Users' own code, named as `module:function`."""

import sys
from pathlib import Path
from pkgutil import resolve_name
from typing import Any


def import_function(name: str) -> Any:
    """The object that `module:function` names. The working folder is searched too, but shadows nothing."""
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        return resolve_name(name)
    except (ImportError, AttributeError, SyntaxError, ValueError) as error:
        raise ValueError(f"cannot import {name!r}: {error}") from None

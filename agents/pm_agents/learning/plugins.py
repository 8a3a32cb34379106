"""Users' own code, named as `module:function`."""

import sys
from pathlib import Path
from pkgutil import resolve_name
from typing import Any


def import_function(name: str) -> Any:
    """Import what a user has named.

    Args:
        name: `module:function`, or a module alone. It may lie in the working folder. That is searched last,
            so that a user's file never hides an installed package.

    Returns:
        The function, or whatever else has that name.

    Raises:
        ValueError: If it cannot be imported.
    """
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        return resolve_name(name)
    except (ImportError, AttributeError, SyntaxError, ValueError) as error:
        raise ValueError(f"cannot import {name!r}: {error}") from None

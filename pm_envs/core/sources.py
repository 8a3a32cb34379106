"""A fingerprint of all the source code on which a module's compiled functions can depend.

Numba copies callees, constants and dtypes into a function's machine code. They come from the function's own
module or from one that it imports, so the fingerprint covers the module's file and follows its imports from
file to file. An import inside a function or under `TYPE_CHECKING` gives the module no global name, and is not
followed. An installed library such as NumPy counts by its version and the files that are imported by name.
"""

import ast
import hashlib
import importlib.util
import sys
import sysconfig
import time
from collections.abc import Iterator, Mapping, Set
from functools import cache
from pathlib import Path
from typing import Any

from numba.extending import is_jitted

_INSTALL_FOLDERS = {"site-packages", "dist-packages"}
_STANDARD_LIBRARY = sysconfig.get_path("stdlib")
_LOADED_AT = time.time()


def fingerprint(namespace: Mapping[str, Any], own_packages: Set[str]) -> str | None:
    """Hash the source of a module and of everything that it imports.

    Args:
        namespace: The module's global variables.
        own_packages: Top-level packages whose imports are followed even if they are installed. Those of code
            that is not installed, such as a script or a checkout, are always followed.

    Returns:
        The hash in hexadecimal. None if a file has changed while this process ran, because it may then differ
        from the code that the process loaded.

    Raises:
        OSError: If a file cannot be read.
    """
    digests = {}
    waiting = [namespace]
    while waiting:
        module = waiting.pop()
        name = module["__name__"]
        if name in digests or not module.get("__file__"):
            continue
        path = Path(module["__file__"])
        package = name.partition(".")[0]
        digests[name] = _digest(path)
        if _changed_while_running(path):
            return None
        if package not in own_packages and _is_installed(path):
            digests[name] += str(getattr(sys.modules.get(package), "__version__", ""))
        elif path.suffix == ".py":
            waiting += [vars(sys.modules[used]) for used in _used_modules(module)]
    return hashlib.sha256(repr(sorted(digests.items())).encode()).hexdigest()


def _is_installed(path: Path) -> bool:
    return path.is_relative_to(_STANDARD_LIBRARY) or not _INSTALL_FOLDERS.isdisjoint(path.parts)


@cache
def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def _changed_while_running(path: Path) -> bool:
    status, now = path.stat(), time.time()
    # Some installers keep a file's old time of modification, but its `st_ctime` is new.
    return any(_LOADED_AT < moment <= now for moment in (status.st_mtime, status.st_ctime))


def _used_modules(module: Mapping[str, Any]) -> list[str]:
    """The loaded modules from which a module takes global names."""
    names = set(_imports(Path(module["__file__"]), module.get("__package__")))
    # A package that exports its names lazily has no import statement for them.
    names.update(value.__module__ for value in list(module.values()) if is_jitted(value))
    return [name for name in names if sys.modules.get(name) is not None]


@cache
def _imports(path: Path, package: str | None) -> list[str]:
    """The full names that a file imports. Some are those of a module's members, and not of modules."""
    names = []
    for statement in _global_statements(ast.parse(path.read_bytes())):
        if isinstance(statement, ast.Import):
            for alias in statement.names:
                parts = alias.name.split(".")  # `import a.b` also gives access to `a`.
                names += [".".join(parts[: depth + 1]) for depth in range(len(parts))]
        elif isinstance(statement, ast.ImportFrom) and (package or statement.level == 0):
            source = importlib.util.resolve_name("." * statement.level + (statement.module or ""), package)
            names += [source, *(f"{source}.{alias.name}" for alias in statement.names)]
    return names


def _global_statements(node: ast.AST) -> Iterator[ast.AST]:
    """The statements that may run when a module is imported, also those under `if` and `try`."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.FunctionDef | ast.AsyncFunctionDef | ast.expr):
            continue
        if isinstance(child, ast.If) and ast.unparse(child.test).endswith("TYPE_CHECKING"):
            yield from _global_statements(ast.Module(child.orelse, []))
        else:
            yield child
            yield from _global_statements(child)

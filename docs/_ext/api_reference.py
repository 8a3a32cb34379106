"""A Sphinx extension that appends the docstrings of a module's `__all__` to the page docs/api/MODULE.md.

Autodoc's own `automodule` misses names that are imported on first use, and the docstring of a constant or a
type alias that another module defines. So each name gets a directive of its own.
"""

import ast
import dataclasses
import importlib
import inspect
import sys
import textwrap
from types import ModuleType
from typing import Any

from pydantic import BaseModel
from sphinx.application import Sphinx
from sphinx.pycode import ModuleAnalyzer
from sphinx.util import logging
from sphinx.util.typing import ExtensionMetadata

FOLDER = "docs/api/"
PACKAGES = ("pm_envs", "pm_baselines", "pm_agents")
PYDANTIC_NAMES = [name for name in dir(BaseModel) if name.startswith("model_")]

logger = logging.getLogger(__name__)


def append_reference(app: Sphinx, page: str, source: list[str]) -> None:
    """Append a section each for the module's functions, its classes and its other names."""
    if not page.startswith(FOLDER):
        return
    module = importlib.import_module(page.removeprefix(FOLDER))
    sections: dict[str, list[str]] = {"Functions": [], "Classes": [], "Types and constants": []}
    for name in sorted(module.__all__):
        value = getattr(module, name)
        if inspect.isroutine(value):
            sections["Functions"].append(f".. autofunction:: {name}")
        elif inspect.isclass(value):
            sections["Classes"].append(class_directive(module, name))
        else:
            sections["Types and constants"].append(data_directive(module, name))
    for heading, directives in sections.items():
        if directives:
            body = "\n\n".join([f".. currentmodule:: {module.__name__}", *directives])
            source[0] += f"\n## {heading}\n\n```{{eval-rst}}\n{body}\n```\n"


def class_directive(module: ModuleType, name: str) -> str:
    """Document a class with what it inherits, unless from a library or from a class on the same page."""
    cls = getattr(module, name)
    exported = [getattr(module, other) for other in module.__all__]
    exported_bases = [base for base in cls.__mro__[1:] if base in exported]
    shown, left_out = [cls], []
    for base in cls.__mro__[1:]:
        is_shown_elsewhere = any(base in other.__mro__ for other in exported_bases)
        if is_shown_elsewhere or not is_ours(base.__module__):
            left_out.append(base)
        else:
            shown.append(base)
    fields: dict[str, str] = {}
    for owner in reversed(shown):
        fields |= field_directives(owner)
    options = [
        ":members:",
        ":undoc-members:",
        f":inherited-members: {', '.join(base.__name__ for base in left_out)}",
        f":exclude-members: {', '.join([*PYDANTIC_NAMES, *fields])}",
    ]
    if exported_bases:
        options.append(":show-inheritance:")
    return directive(f"autoclass:: {name}", options, "\n\n".join(fields.values()))


def field_directives(cls: type) -> dict[str, str]:
    """Document a class's own fields as they are written. Autodoc would show pydantic's validators."""
    docstrings = ModuleAnalyzer.for_module(cls.__module__).find_attr_docs()
    directives = {}
    for statement in definition_of(cls).body:
        if not isinstance(statement, ast.AnnAssign):
            continue
        name = ast.unparse(statement.target)
        if name.startswith("_"):
            continue
        options = [f":type: {ast.unparse(statement.annotation)}"]
        if statement.value and not isinstance(statement.value, ast.Call):
            options.append(f":value: {ast.unparse(statement.value)}")
        docstring = "\n".join(docstrings.get((cls.__qualname__, name), []))
        directives[name] = directive(f"py:attribute:: {name}", options, docstring)
    return directives


def data_directive(module: ModuleType, name: str) -> str:
    """Document a constant or a type alias by the string under its assignment, wherever that stands."""
    value = getattr(module, name)
    for home_name, home in list(sys.modules.items()):
        if is_ours(home_name) and name in vars(home) and vars(home)[name] is value:
            lines = ModuleAnalyzer.for_module(home_name).find_attr_docs().get(("", name))
            if lines:
                return directive(f"py:data:: {name}", [], "\n".join(lines))
    logger.warning("%s.%s is exported, but has no docstring under its assignment", module.__name__, name)
    return f".. py:data:: {name}"


def directive(head: str, options: list[str], content: str) -> str:
    """Write a directive in reStructuredText."""
    return f".. {head}\n" + textwrap.indent("\n".join([*options, "", content]), "   ")


def definition_of(value: Any) -> Any:
    """Return the syntax tree of a class or a function."""
    return ast.parse(textwrap.dedent(inspect.getsource(value))).body[0]


def is_ours(module_name: str) -> bool:
    """Whether a module belongs to this project."""
    return module_name.partition(".")[0] in PACKAGES


def signature_as_written(
    app: Sphinx, kind: str, name: str, value: object, *other_arguments: object
) -> tuple[str, str] | None:
    """Give the arguments and the result with the source's own type names.

    Autodoc would spell out each alias, and `ArrayLike` alone takes two lines.
    """
    if inspect.isclass(value):
        if issubclass(value, BaseModel):
            return "(**parameters)", ""  # The fields are listed below the class.
        if dataclasses.is_dataclass(value):
            return "(**fields)", ""
        value = value.__init__
    if not callable(value):
        return None
    try:
        definition = definition_of(value)
    except (OSError, TypeError):  # It has no source, like the __init__ of object.
        return None
    if not isinstance(definition, ast.FunctionDef):
        return None
    arguments = definition.args
    arguments.args = [argument for argument in arguments.args if argument.arg not in ("self", "cls")]
    result = ast.unparse(definition.returns) if definition.returns and kind != "class" else ""
    return f"({ast.unparse(arguments)})", result


def setup(app: Sphinx) -> ExtensionMetadata:
    """Connect the functions above to Sphinx's events."""
    app.connect("source-read", append_reference)
    app.connect("autodoc-process-signature", signature_as_written)
    return {"parallel_read_safe": True}

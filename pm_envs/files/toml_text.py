"""Keys, values and comments as TOML text that a person can read and edit."""

import json
import re
import textwrap
from typing import Any

from pm_envs.files.text import tidy

WIDTH = 100


def comment(text: str) -> list[str]:
    """The text as wrapped comment lines; none for empty text."""
    lines = []
    for paragraph in text.split("\n"):
        printable = "".join(character if character.isprintable() else " " for character in paragraph)
        lines += [f"# {line}" for line in textwrap.wrap(printable, WIDTH, subsequent_indent="  ")]
    return lines


def key(name: str) -> str:
    """A name as a key, in quotes if it needs them."""
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _string(name)


def inline(value: Any) -> str:
    """A value on one line."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key(name)} = {inline(item)}" for name, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(inline, value)) + "]"
    if isinstance(value, str):
        return _string(value)
    return json.dumps(value).removesuffix(".0")


def assignment(name: str, value: Any) -> str:
    """`name = value`, with a line for each row of a matrix, and a long list of numbers wrapped."""
    line = f"{name} = {_row_by_row(value, indent='')}"
    is_flat_list = isinstance(value, list) and value and not isinstance(value[0], list | dict | str)
    if not is_flat_list or len(line) <= WIDTH:
        return line
    entries = ", ".join(map(inline, value))
    lines = [f"  {part}" for part in textwrap.wrap(entries, WIDTH, break_on_hyphens=False)]
    return "\n".join([f"{name} = [", *lines, "]"])


def _row_by_row(value: Any, indent: str) -> str:
    if not (isinstance(value, list) and value and isinstance(value[0], list | dict)):
        return inline(value)
    deeper = indent + "  "
    lines = [f"{deeper}{_row_by_row(item, deeper)}," for item in value]
    return "\n".join(["[", *lines, f"{indent}]"])


def _string(text: str) -> str:
    survives_reading = tidy(text) == text  # If not, escapes keep it from being tidied when it is read.

    def spelt(character: str) -> str:
        is_safe = character.isprintable() and (survives_reading or character.isascii())
        return character if is_safe else f"\\U{ord(character):08X}"

    return "".join(map(spelt, json.dumps(text, ensure_ascii=False)))

"""Counts and lists in words, for messages and reports."""

from collections.abc import Sequence


def counted(count: int, noun: str) -> str:
    """The count and the noun, as in "1 crew" and "2 crews"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def first_few(names: Sequence[str], most: int = 5) -> str:
    """At most so many of the names, and how many are left, as in "a, b and 3 more"."""
    others = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + others

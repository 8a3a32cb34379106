"""The options with which `pm-envs fit` and `pm-envs advise` read a log."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

Log = Annotated[Path, Argument(help="A CSV or xlsx file of ages, of dated events or of inspections.")]
Column = Annotated[
    list[str] | None,
    Option(
        metavar="ROLE=HEADER", help="The log's own header for a role; with no header, the role is not read."
    ),
]
Event = Annotated[
    list[str] | None,
    Option(metavar="WORD=KIND", help="What a word means: run, pm, failure, repair, new or ignore."),
]
Only = Annotated[list[str] | None, Option(metavar="HEADER=VALUE", help="Keep only the rows with this value.")]
Read = Annotated[
    list[str] | None, Option(metavar="NAME=VALUE", help="sheet, encoding, delimiter, decimal or dates.")
]
Ties = Annotated[str | None, Option(help="The order of rows with one time: file or event.")]
Repeats = Annotated[str, Option(help="Two failures at one time count once, or each.")]
Unit = Annotated[
    str | None, Option(help="Of ages from dates: minutes, hours, days or weeks.  [default: hours]")
]
Until = Annotated[str | None, Option(metavar="DATE", help="The machines have run on until this date.")]
Period = Annotated[
    str | None,
    Option(metavar="STEP", help="The step between inspections, such as 7d; or row, for one a row."),
]


def keywords(
    column: list[str] | None,
    event: list[str] | None,
    only: list[str] | None,
    read: list[str] | None,
    **others: Any,
) -> dict[str, Any]:
    """The options as `fit` and `advise` take them. Of the others, those that are None were not given."""
    return {
        "events": _text_assignments("--event", event),
        "only": _text_assignments("--only", only),
        "read": {**_text_assignments("--read", read), "columns": _text_assignments("--column", column)},
        **{name: value for name, value in others.items() if value is not None},
    }


def _text_assignments(flag: str, texts: list[str] | None) -> dict[str, str]:
    """NAME=VALUE options whose values stay text."""
    assignments: dict[str, str] = {}
    for text in texts or []:
        if "=" not in text:
            raise ValueError(f"{flag}: must be NAME=VALUE, got {text!r}")
        name, _, value = text.partition("=")
        if flag == "--only" and assignments.get(name.strip(), value) != value:
            raise ValueError(f"--only: no row has two values under {name.strip()!r}; give one")
        assignments[name.strip()] = value
    return assignments

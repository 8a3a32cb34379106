"""Tables and progress bars. Markup is off, so that users' text stays text."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rich.progress import Progress

_REFERENCES = {"exact": "optimum", "bounds": "upper bound", "best fixed plan": "best fixed plan"}


def print_table(rows: Iterable[Sequence[Any]], header: Sequence[str] = (), title: str = "") -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD if header else None, show_header=bool(header), show_edge=False)
    for name in header:
        table.add_column(name, overflow="fold")
    for row in rows:
        table.add_row(*map(str, row))
    console = Console(markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = 160
    if title:
        console.print(title, style="bold")
    console.print(table)


def print_json(record: Mapping[str, Any]) -> None:
    from pm_agents.learning.records import to_json

    print(to_json(record), end="")


def progress_bar() -> "Progress":
    """A bar on standard error, which leaves standard output to the result."""
    from rich import progress
    from rich.console import Console

    label = progress.TextColumn("{task.description}", markup=False)
    columns = (
        label,
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(True, True),
    )
    return progress.Progress(
        *columns, console=Console(stderr=True), refresh_per_second=4, redirect_stdout=False
    )


def percent(share: float) -> str:
    return f"{round(100 * share, 3) + 0.0:.3f}%" if math.isfinite(share) else "undefined"


def print_comparison(title: str, name: str, result: Mapping[str, Any]) -> None:
    """The table of `outcome.comparison`."""
    sampling = "" if result["exact"] else f" ± {result['stderr']:.2g} (standard error)"
    rows = [(_REFERENCES[result["reference_kind"]], f"{result['reference']:.7g}")]
    if result["reference_kind"] == "bounds":
        rows.append(("best known", f"{result['best_known']:.7g}"))
    rows.append((name, f"{result['value']:.7g}{sampling}"))
    rows.append((result["naive"].replace("_", " "), f"{result['naive_value']:.7g}"))
    method = "exact" if result["exact"] else "simulated"
    if result["reference_kind"] == "bounds":
        rows.append(("gap to the bound", f"{percent(result['gap'])} ({method})"))
        rows.append(("gap to the best known", percent(result["best_known_gap"])))
    else:
        rows.append(("gap", f"{percent(result['gap'])} ({method})"))
    for key, value in result["details"].items():
        label = key.replace("control_limit", "control-limit").replace("_", " ")
        rows.append((label, f"{value:.4g}" if isinstance(value, float) else value))
    print_table(rows, title=title)
    if result["notes"]:
        print("About the reference:", *result["notes"], sep="\n  ")

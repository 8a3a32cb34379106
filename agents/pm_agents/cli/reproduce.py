"""`pm-envs reproduce`."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from pm_agents.cli import options
from pm_agents.cli.output import print_json, print_table, progress_bar

if TYPE_CHECKING:
    from pm_baselines.reproduce import Section


def reproduce(
    paper: Annotated[
        list[str] | None,
        Option(
            metavar="NAME", help="kyriakidis, yao, sloan, celen, morrison or yao_scheduling.  [default: all]"
        ),
    ] = None,
    full: Annotated[bool, Option("--full", help="Add the long sweeps, which take minutes.")] = False,
    as_json: options.Json = False,
) -> None:
    """Recompute the papers' numbers, and show printed beside computed."""
    from pm_baselines import reproduce as papers

    def track(items: Sequence[Any], label: str) -> Iterator[Any]:
        with progress_bar() as bar:
            yield from bar.track(items, description=label)

    # Built first, so that a misspelt name is refused before any work.
    runs = {name: papers.reproduce(name, full, track) for name in paper or papers.PAPERS}
    if as_json:
        print_json({"papers": {name: list(map(asdict, sections)) for name, sections in runs.items()}})
        return
    for name, sections in runs.items():
        for section in sections:
            _print_section(papers.PAPERS[name], section)


def _print_section(paper: str, section: "Section") -> None:
    """Print one table. Its rows refer by number to the notes below it."""
    notes = list(dict.fromkeys(row.note for row in section.rows if row.note))
    rows = []
    for row in section.rows:
        verdict = {True: "yes", False: "no", None: ""}[row.agrees]
        if row.note:
            verdict += f" [{notes.index(row.note) + 1}]"
        rows.append((row.item, row.printed, row.computed, verdict))
    print_table(rows, ("", "printed", "computed", "agrees"), f"{paper}: {section.title}")
    for number, note in enumerate(notes, 1):
        print(f"[{number}] {note}")
    print()

"""`pm-envs reproduce`."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Annotated, Any

from typer import Option

from pm_agents.cli import options
from pm_agents.cli.output import print_json, print_table, progress_bar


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
        return print_json(
            {"papers": {name: [asdict(section) for section in run] for name, run in runs.items()}}
        )
    for name, run in runs.items():
        for section in run:
            notes = list(dict.fromkeys(row.note for row in section.rows if row.note))
            verdicts = {True: "yes", False: "no", None: ""}
            rows = [
                (
                    r.item,
                    r.printed,
                    r.computed,
                    verdicts[r.agrees] + (f" [{notes.index(r.note) + 1}]" if r.note else ""),
                )
                for r in section.rows
            ]
            print_table(
                rows, ("", "printed", "computed", "agrees"), f"{papers.PAPERS[name]}: {section.title}"
            )
            print("".join(f"[{mark}] {note}\n" for mark, note in enumerate(notes, 1)))

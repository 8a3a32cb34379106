"""What a reader should know before any table of a report."""

from collections.abc import Sequence
from contextlib import suppress

from pm_agents.ranking.entrants import CHANGED_ALGORITHMS, how_they_differ, left_out_sentences
from pm_agents.ranking.reporting.figures import Beside
from pm_agents.ranking.results import Run, budgets_of, instance_label


def notes_on(runs: Sequence[Run], beside: Beside, unit: str) -> list[str]:
    """Say how our algorithms differ, who is left out where, and which budgets have nothing published."""
    budgets, systems = budgets_of(runs), {}
    for env, run in {run.env: run for run in runs}.items():
        with suppress(ValueError):  # A report needs no import of a user's system.
            systems[instance_label(env)] = run.make_system()
    sources = {run.entrant: run.source for run in runs}
    sources |= {run.entrant: run.source or "" for run in beside.at(budgets)}

    has_ours = set(sources.values()) & set(CHANGED_ALGORITHMS)
    notes = [how_they_differ(run.env for run in runs)] if has_ours else []
    for entrant, source in sources.items():
        notes += left_out_sentences(entrant, source, systems)
    published = budgets_of(beside.published)
    if published and (lacking := [budget for budget in budgets if budget not in published]):
        have, lack = (" and ".join(f"{budget:,}" for budget in each) for each in (published, lacking))
        notes.append(f"Results are published at {have} {unit}, and not at {lack} {unit}.")
    return notes

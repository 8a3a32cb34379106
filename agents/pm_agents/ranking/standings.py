"""The benchmark's ranking and its table of families, from a few figures of each run.

`report.json` keeps those figures, so that one benchmark can be set beside another without its result files.
"""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from statistics import median

from pm_agents.learning.records import Schema, StoredCount, StoredSeconds, plain, read_record
from pm_agents.ranking import suite
from pm_agents.ranking.rankings import BEST_BUILT_IN
from pm_agents.ranking.statistics import aggregate_over_instances, normalised_score
from pm_agents.ranking.store import Record, grouped_by, problem_of

PUBLISHED = "published"
GOOD_GAP = 0.015


class _FiguresSchema(Schema):
    """What the ranking needs of a run. None for a gap or a score stands for a cost without bound."""

    entrant: str
    env: str
    instance: str
    seed: StoredCount | None
    budget: StoredCount | None
    gap: float | None
    score: float | None
    has_early_score: bool
    early_score: float | None
    control_limit_form: str | None
    steps_counted: bool
    uses_model: list[str]
    cpu_seconds: StoredSeconds


class _BenchmarkSchema(Schema):
    suite: str
    runs: list[_FiguresSchema]


def read_figures(source: str | os.PathLike[str]) -> list[Record]:
    """The figures of the `PUBLISHED` runs or of a benchmark's folder, with that origin in each name.

    Raises:
        ValueError: If the folder has no report of a benchmark on this suite, or that is damaged.
    """
    path = suite.PUBLISHED_FILE if source == PUBLISHED else Path(source) / "report.json"
    stored = read_record(path).get("benchmark") if path.is_file() else None
    if not isinstance(stored, dict):
        raise ValueError(f"beside: must be {PUBLISHED!r} or a folder with a benchmark's report, got {source}")
    _BenchmarkSchema.check(path, stored)
    if stored["suite"] != suite.SUITE:
        raise ValueError(f"beside: {source} has results on the suite {stored['suite']}, not {suite.SUITE}")
    return [run | {"entrant": f"{run['entrant']} ({source})"} for run in stored["runs"]]


def standings(records: Sequence[Record], others: Sequence[Record]) -> Record:
    """Return the part `benchmark` of the report.

    Args:
        records: The results of the folder's runs, finished or failed. The ranking covers their instances.
        others: The figures of runs from elsewhere, which are ranked on the same instances.

    Raises:
        ValueError: If an entrant from elsewhere has the name of one of the folder's.
    """
    problems = list(dict.fromkeys(map(problem_of, records)))
    finished = [record for record in records if record["status"] == "done"]
    own = [_figures(record) for record in finished if record["kind"] != "baseline"]
    own += _best_built_in([record for record in finished if record["kind"] == "baseline"])
    if shared_names := {run["entrant"] for run in own} & {run["entrant"] for run in others}:
        raise ValueError(
            f"beside: two entrants would be named {min(shared_names)!r}; rename yours with NAME="
        )
    runs = own + [run for run in others if problem_of(run) in problems]

    lines = [_line(own_runs, len(problems), records) for own_runs in grouped_by("entrant", runs)]
    lines.sort(key=lambda line: (bool(line["uses_model"]), line["iqm"] is None, -(line["iqm"] or 0)))
    families = [_family(env, runs) for env in dict.fromkeys(record["env"] for record in records)]
    sizes = {"instances": len(problems), "instances_in_suite": len(suite.instances())}
    return plain({"suite": records[0]["suite"], **sizes, "ranking": lines, "families": families, "runs": own})


def _figures(record: Record) -> Record:
    def score_of(value: float | None) -> float:
        return normalised_score(value, record["naive_value"], record["reference"])

    early = [
        point for point in record["curve"] if point["steps"] <= suite.EARLY_STEPS * (1 + suite.TOLERANCE)
    ]
    names = (
        "entrant",
        "env",
        "instance",
        "seed",
        "budget",
        "gap",
        "steps_counted",
        "uses_model",
        "cpu_seconds",
    )
    return plain(
        {name: record[name] for name in names}
        | {
            "score": score_of(record["value"]),
            "has_early_score": bool(early),
            "early_score": score_of(early[-1]["value"]) if early else None,
            "control_limit_form": record["details"].get("control_limit_form"),
        }
    )


def _best_built_in(records: Sequence[Record]) -> list[Record]:
    """Built-in policies differ by family, so the best of each instance stand together as one entrant."""
    best: dict[str, Record] = {}
    for record in sorted(records, key=lambda record: -_number(record["value"], -math.inf)):
        best.setdefault(problem_of(record), record)
    if len({record["entrant"] for record in records}) == 1:
        return [_figures(record) for record in best.values()]
    return [_figures(record) | {"entrant": BEST_BUILT_IN} for record in best.values()]


def _line(runs: list[Record], instances: int, records: Sequence[Record]) -> Record:
    """One entrant's line. It has an IQM only with a score on every instance: a failure must not raise it."""
    name = runs[0]["entrant"]
    by_instance = grouped_by("problem", [run | {"problem": problem_of(run)} for run in runs])

    def iqm_of(field: str, is_known: bool) -> tuple[float | None, list[float] | None]:
        if not is_known or len(by_instance) < instances:
            return None, None
        return aggregate_over_instances(
            [[_number(run[field], -math.inf) for run in own] for own in by_instance]
        )

    iqm, interval = iqm_of("score", True)
    early_iqm, early_interval = iqm_of("early_score", all(run["has_early_score"] for run in runs))
    forms = [run["control_limit_form"] for run in runs if run["control_limit_form"] is not None]
    gaps = [_number(run["gap"], math.inf) for run in runs]
    return {
        "entrant": name,
        "iqm": iqm,
        "iqm_interval": interval,
        "early_iqm": early_iqm,
        "early_iqm_interval": early_interval,
        "median_gap": median(gaps),
        "worst_gap": max(gaps),
        "good_share": sum(gap <= GOOD_GAP for gap in gaps) / len(gaps),
        "control_limit_share": sum(form != "no" for form in forms) / len(forms) if forms else None,
        "control_limit_everywhere_share": forms.count("yes") / len(forms) if forms else None,
        "budgets": sorted({run["budget"] for run in runs} - {None}),
        "cpu_seconds": median(run["cpu_seconds"] for run in runs),
        "instances": len(by_instance),
        "runs": len(runs),
        "failed": sum(record["entrant"] == name and record["status"] == "failed" for record in records),
        "uncounted": sum(not run["steps_counted"] for run in runs),
        "uses_model": sorted({use for run in runs for use in run["uses_model"]}),
    }


def _family(env: str, runs: Sequence[Record]) -> Record:
    """The median and the worst gap of each entrant on one family."""
    entrants = {}
    for own_runs in grouped_by("entrant", [run for run in runs if run["env"] == env]):
        gaps = [_number(run["gap"], math.inf) for run in own_runs]
        entrants[own_runs[0]["entrant"]] = {
            "median_gap": median(gaps),
            "worst_gap": max(gaps),
            "runs": len(gaps),
        }
    return {"env": env, "entrants": entrants}


def _number(stored: float | None, if_null: float) -> float:
    return if_null if stored is None else stored

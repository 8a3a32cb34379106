"""From the stored runs to the figures of the report."""

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from statistics import median
from typing import get_args

from pm_agents.learning.records import plain
from pm_agents.ranking.entrants import Kind
from pm_agents.ranking.rankings import rankings
from pm_agents.ranking.standings import standings
from pm_agents.ranking.statistics import THRESHOLDS, curve_band, has_scale, normalised_score
from pm_agents.ranking.store import Record, grouped_by, problem_of
from pm_agents.ranking.suite import PAPERS_INSTANCE
from pm_envs.registry import ENV_IDS

_REFERENCE_FIELDS = ("reference_kind", "reference", "best_known", "naive", "naive_value")


def summarise(records: Sequence[Record], others: Sequence[Record] = ()) -> Record:
    """Return what `report.json` holds.

    Args:
        records: The results of all runs, finished or failed.
        others: For a benchmark, the figures of runs from elsewhere to set beside them.
    """
    records = sorted((record | {"problem": problem_of(record)} for record in records), key=_place_in_report)
    environments = [_environment(runs) for runs in grouped_by("problem", records)]
    failed = [record for record in records if record["status"] == "failed"]
    is_benchmark = records[0].get("suite") is not None
    opening = {"benchmark": standings(records, others)} if is_benchmark else {}
    return plain(
        {
            **opening,
            "environments": environments,
            "thresholds": THRESHOLDS,
            "rankings": [] if is_benchmark else rankings(environments),
            "failed": [_place(record) | _fields(record, "entrant", "seed", "error") for record in failed],
            "versions": _versions(records),
        }
    )


def _place_in_report(record: Record) -> tuple[int, bool, str, int, str, int]:
    env_place = ENV_IDS.index(record["env"]) if record["env"] in ENV_IDS else len(ENV_IDS)
    instance, kind_place = record.get("instance") or "", get_args(Kind).index(record["kind"])
    return (
        env_place,
        instance != PAPERS_INSTANCE,
        instance,
        kind_place,
        record["entrant"],
        record["seed"] or 0,
    )


def _place(record: Record) -> Record:
    """The run's `env`, and on a suite its `instance`."""
    return _fields(record, "env", "instance") if record.get("instance") else _fields(record, "env")


def _fields(record: Record, *names: str) -> Record:
    return {name: record.get(name) for name in names}


def _finished(runs: Iterable[Record]) -> list[Record]:
    return [run for run in runs if run["status"] == "done"]


def _versions(records: Iterable[Record]) -> dict[str, list[str]]:
    """All versions of each library that some run has used."""
    used: dict[str, set[str]] = {}
    for record in _finished(records):
        for library, version in record["versions"].items():
            used.setdefault(library, set()).add(version)
    return {library: sorted(versions) for library, versions in used.items()}


def _environment(runs: list[Record]) -> Record:
    """The reference of one environment, and a row for each entrant, the best first."""
    finished = _finished(runs)
    # An algorithm that had to adjust a parameter, as DQN does, may have another reference than the rest.
    typical = min(finished, key=lambda run: bool(run.get("adjusted")), default={})
    reference = _fields(typical, *_REFERENCE_FIELDS)
    if reference["reference_kind"] == "bounds":  # A later release may know a better policy.
        known = [run["best_known"] for run in finished if run["best_known"] is not None]
        reference["best_known"] = max(known, default=None)

    notes = list(typical.get("notes", []))
    if len({run["system"] for run in finished}) > 1:
        notes.append("These runs do not all have the same parameters, so compare them with care.")
    if finished and not has_scale(typical["naive_value"], typical["reference"]):
        notes.append(
            "The naive rule is as good as the reference, or one of them is infinite, "
            "so there is no score here and the rankings leave this environment out."
        )
    for own_runs in grouped_by("entrant", finished):
        notes += _cautions(own_runs, typical)

    rows = [_row(own_runs, reference) for own_runs in grouped_by("entrant", runs)]
    return {
        **_place(runs[0]),
        # A suite's file has the parameters of its instances, and some are large tables.
        "parameters": {} if runs[0].get("suite") else (typical or runs[0])["parameters"],
        **reference,
        "notes": notes,
        "entrants": sorted(rows, key=lambda row: -row.get("value", -math.inf)),
    }


def _cautions(runs: list[Record], typical: Record) -> Iterator[str]:
    """What a reader should know of one entrant's finished runs."""
    first = runs[0]
    if any(run.get(name) != first.get(name) for run in runs for name in ("source", "settings", "code")):
        yield f"The runs of {first['entrant']} do not all have the same settings and code."
    if first.get("adjusted"):
        changes = ", ".join(f"{name}={json.dumps(value)}" for name, value in first["adjusted"].items())
        note = f"The entrant {first['entrant']} ran with {changes}"
        reference, naive = first["reference"], first["naive_value"]
        is_finite = reference is not None and naive is not None
        if is_finite and (reference, naive) != (typical["reference"], typical["naive_value"]):
            note += f", so against the reference {reference:.6g} and the naive rule's {naive:.6g}"
        yield f"{note}."


def _row(runs: list[Record], reference: Record) -> Record:
    """The figures of one entrant on one environment. Each is the median over the finished runs."""
    finished = _finished(runs)
    row = _fields((finished or runs)[0], "entrant", "kind", "source")
    row |= {"runs": len(finished), "failed": len(runs) - len(finished)}
    row["seeds"] = [run["seed"] for run in finished]
    row["mistakes"] = [run.get("mistakes") or [] for run in finished]
    if not finished:
        return row

    def column(field: str, if_null: float) -> list[float]:
        return [if_null if run[field] is None else run[field] for run in finished]

    value, stderr = median(column("value", -math.inf)), median(column("stderr", math.inf))
    gaps = column("gap", math.inf)
    scores = [normalised_score(run["value"], run["naive_value"], run["reference"]) for run in finished]
    best_known_gap = median(gaps)
    if reference["reference_kind"] == "bounds":
        best_known = reference["best_known"] or math.nan
        best_known_gap = (best_known - value) / abs(best_known)
    return row | {
        "exact": all(run["exact"] for run in finished),
        "value": value,
        "stderr": stderr,
        "gap": median(gaps),
        "gap_min": min(gaps),
        "gap_max": max(gaps),
        "gap_stderr": stderr / abs(finished[0]["reference"] or math.nan),
        "best_known_gap": best_known_gap,
        "score": math.nan if any(map(math.isnan, scores)) else median(scores),
        **{field: median(column(field, math.nan)) for field in ("steps", "seconds", "cpu_seconds")},
        "gaps": gaps,
        "scores": scores,
        "curve": curve_band([run["curve"] for run in finished]),
    }

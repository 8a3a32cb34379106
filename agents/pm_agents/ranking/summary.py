"""From the stored runs to the figures of the report."""

import json
import math
from collections.abc import Callable, Iterable, Sequence
from statistics import median
from typing import Any

from pm_agents.learning.records import plain
from pm_agents.ranking.statistics import THRESHOLDS, aggregate, curve_band, has_scale, normalised_score
from pm_agents.ranking.store import Record
from pm_envs.registry import ENV_IDS

BEST_BUILT_IN = "best built-in"
_KINDS = ("algorithm", "trainer", "policy", "baseline")
_REFERENCE = ("reference_kind", "reference", "best_known", "naive", "naive_value")


def summarise(records: Sequence[Record]) -> Record:
    """What `report.json` holds."""
    places = {env: place for place, env in enumerate(ENV_IDS)}
    records = sorted(
        records,
        key=lambda r: (
            places.get(r["env"], len(places)),
            _KINDS.index(r["kind"]),
            r["entrant"],
            r["seed"] or 0,
        ),
    )
    environments = [_environment(runs) for runs in _grouped(records, lambda run: run["env"])]
    libraries = [item for record in records for item in record.get("versions", {}).items()]
    return plain(
        {
            "environments": environments,
            "thresholds": THRESHOLDS,
            "rankings": _rankings(environments),
            "failed": [
                {key: record[key] for key in ("env", "entrant", "seed", "error")}
                for record in records
                if record["status"] == "failed"
            ],
            "versions": {
                name: sorted({v for n, v in libraries if n == name}) for name, _ in dict(libraries).items()
            },
        }
    )


def _grouped(records: Iterable[Record], key: Callable[[Record], Any]) -> list[list[Record]]:
    groups: dict[Any, list[Record]] = {}
    for record in records:
        groups.setdefault(key(record), []).append(record)
    return list(groups.values())


def _environment(runs: list[Record]) -> Record:
    done = [run for run in runs if run["status"] == "done"]
    plain_run = min(done, key=lambda run: bool(run.get("adjusted")), default={})
    notes = list(plain_run.get("notes", []))
    if len({run["system"] for run in done}) > 1:
        notes.append("These runs do not all have the same parameters, so compare them with care.")
    if done and not has_scale(plain_run["naive_value"], plain_run["reference"]):
        notes.append(
            "The naive rule is as good as the reference, or one of them is infinite, "
            "so there is no score here and the rankings leave this environment out."
        )
    rows = []
    for own in _grouped(runs, lambda run: run["entrant"]):
        rows.append(_row(own))
        notes += _cautions([run for run in own if run["status"] == "done"], plain_run)
    return {
        "env": runs[0]["env"],
        "parameters": (plain_run or runs[0])["parameters"],
        **{key: plain_run.get(key) for key in _REFERENCE},
        "notes": notes,
        "entrants": sorted(rows, key=lambda row: -row.get("value", -math.inf)),
    }


def _cautions(runs: list[Record], plain_run: Record) -> Iterable[str]:
    if len({json.dumps([run["source"], run["settings"], run.get("code")]) for run in runs}) > 1:
        yield f"The runs of {runs[0]['entrant']} do not all have the same settings and code."
    if runs and (adjusted := runs[0].get("adjusted")):
        changes = ", ".join(f"{name}={json.dumps(value)}" for name, value in adjusted.items())
        note = f"The entrant {runs[0]['entrant']} ran with {changes}"
        own = [runs[0][key] for key in ("reference", "naive_value")]
        if None not in own and own != [plain_run[key] for key in ("reference", "naive_value")]:
            note += f", so against the reference {own[0]:.6g} and the naive rule's {own[1]:.6g}"
        yield f"{note}."


def _row(runs: list[Record]) -> Record:
    done = [run for run in runs if run["status"] == "done"]
    row = {key: (done or runs)[0][key] for key in ("entrant", "kind", "source")}
    row |= {"runs": len(done), "failed": len(runs) - len(done), "seeds": [run["seed"] for run in done]}
    if not done:
        return row

    def column(key: str, null: float) -> list[float]:
        return [null if run[key] is None else run[key] for run in done]

    gaps, stderr = column("gap", math.inf), median(column("stderr", math.inf))
    scores = [normalised_score(run["value"], run["naive_value"], run["reference"]) for run in done]
    return row | {
        "exact": all(run["exact"] for run in done),
        "value": median(column("value", -math.inf)),
        "stderr": stderr,
        "gap": median(gaps),
        "gap_min": min(gaps),
        "gap_max": max(gaps),
        "gap_stderr": stderr / abs(done[0]["reference"] or math.nan),
        "score": math.nan if any(map(math.isnan, scores)) else median(scores),
        **{key: median(column(key, math.nan)) for key in ("steps", "seconds", "cpu_seconds")},
        "gaps": gaps,
        "scores": scores,
        "curve": curve_band([run["curve"] for run in done]),
    }


def _rankings(environments: list[Record]) -> list[Record]:
    """A ranking for each set of environments that an entrant covers, of all the entrants that cover it."""
    covered: dict[tuple[str, bool], dict[str, Record]] = {}  # By name, and whether it is our own summary.
    for environment in environments:
        scored = [row for row in environment["entrants"] if not math.isnan(row.get("score", math.nan))]
        for row in scored:
            covered.setdefault((row["entrant"], False), {})[environment["env"]] = row
        if built_in := [row for row in scored if row["kind"] == "baseline"]:
            covered.setdefault((BEST_BUILT_IN, True), {})[environment["env"]] = built_in[0]
    # Most built-in policies belong to one family, and a ranking for each would bury the rest.
    sets = [tuple(rows) for rows in covered.values() if any(r["kind"] != "baseline" for r in rows.values())]
    sets = sets or [tuple(covered.get((BEST_BUILT_IN, True), ()))]
    sets.append(tuple(env for env in sets[0] if all(env in other for other in sets)))
    rankings = []
    for envs in sorted(filter(None, dict.fromkeys(sets)), key=len, reverse=True):
        entrants: list[Record] = []
        for (name, ours), rows in covered.items():
            if set(envs) <= rows.keys() and not (ours and len({rows[env]["entrant"] for env in envs}) == 1):
                entrant: Record = {"entrant": name, "kind": "baseline" if ours else rows[envs[0]]["kind"]}
                entrant |= {key: sum(rows[env][key] for env in envs) for key in ("runs", "failed")}
                entrants.append(entrant | aggregate([rows[env]["scores"] for env in envs]))
        rankings.append({"environments": envs, "entrants": sorted(entrants, key=lambda row: -row["iqm"])})
    return rankings

"""Rankings over several environments. One is fair only if all of its entrants ran on all of them."""

import math
from dataclasses import dataclass

from pm_agents.ranking.statistics import aggregate
from pm_agents.ranking.store import Record

BEST_BUILT_IN = "best built-in"


@dataclass
class _Contender:
    """An entrant, or the best built-in policy of each environment taken together as one."""

    name: str
    rows: dict[str, Record]
    """Its row on each environment where it has a score."""

    def summary(self, envs: tuple[str, ...]) -> Record:
        rows = [self.rows[env] for env in envs]
        return {
            "entrant": self.name,
            "kind": rows[0]["kind"],
            "runs": sum(row["runs"] for row in rows),
            "failed": sum(row["failed"] for row in rows),
            **aggregate([row["scores"] for row in rows]),
        }


def rankings(environments: list[Record]) -> list[Record]:
    """Rank the entrants on each set of environments that one of them covers, and on those that all share.

    Args:
        environments: The summaries of the environments, each with its entrants from the best down.

    Returns:
        The rankings, the widest first. Each has its `environments`, and the `entrants` that cover them.
    """
    entrants, best_built_in = _contenders(environments)
    results = []
    for envs in _sets_of_environments(entrants, best_built_in):
        contenders = [entrant for entrant in entrants if set(envs) <= entrant.rows.keys()]
        if set(envs) <= best_built_in.rows.keys():
            names = {best_built_in.rows[env]["entrant"] for env in envs}
            if len(names) > 1:  # Or else it would repeat that one policy's line.
                contenders.append(best_built_in)
        lines = [contender.summary(envs) for contender in contenders]
        results.append({"environments": envs, "entrants": sorted(lines, key=lambda line: -line["iqm"])})
    return results


def _contenders(environments: list[Record]) -> tuple[list[_Contender], _Contender]:
    by_name: dict[str, _Contender] = {}
    best_built_in = _Contender(BEST_BUILT_IN, {})
    for environment in environments:
        for row in environment["entrants"]:
            if math.isnan(row.get("score", math.nan)):
                continue
            by_name.setdefault(row["entrant"], _Contender(row["entrant"], {})).rows[environment["env"]] = row
            if row["kind"] == "baseline":
                best_built_in.rows.setdefault(environment["env"], row)
    return list(by_name.values()), best_built_in


def _sets_of_environments(entrants: list[_Contender], best_built_in: _Contender) -> list[tuple[str, ...]]:
    # Most built-in policies belong to one family, and a ranking for each would bury the rest.
    not_built_in = [each for each in entrants if any(row["kind"] != "baseline" for row in each.rows.values())]
    covered = [tuple(each.rows) for each in not_built_in or [best_built_in]]
    shared = tuple(env for env in covered[0] if all(env in envs for envs in covered))
    distinct_sets = [envs for envs in dict.fromkeys([*covered, shared]) if envs]
    return sorted(distinct_sets, key=len, reverse=True)

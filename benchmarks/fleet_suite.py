"""How fleet20-v1 was chosen. `python -m benchmarks.fleet_suite FILE` writes such a suite to a new file.

The shipped suite is frozen. This is its method, for whoever checks it or makes the next version. No agent's
result plays a part in it.
"""

import sys
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any

from benchmarks.suite import write_suite
from pm_agents.ranking.suites.fleet import FleetBenchmark
from pm_baselines import evaluate
from pm_baselines.core.registry import baseline_of
from pm_envs import draw_parameters
from pm_envs.systems.fleet.system import Fleet

ENV = "pm_envs/Fleet-v0"
SMALL_SIZES = (4, 4, 4, 5, 5, 5, 6, 6, 6, 7, 7, 7)
LARGE_SIZES = (20, 30, 40, 50, 75, 100, 150, 200)
LEAST_WHITTLE_GAP, LEAST_OWN_LIMITS_EXCESS = 0.02, 0.2


def is_worth_learning(fleet: Fleet) -> bool:
    """Whether no machine is worth abandoning, and the rule that is to be beaten leaves enough to gain."""
    baseline = baseline_of(fleet)
    if baseline.solution.warnings:
        return False
    whittle = evaluate(fleet, baseline.policies()["whittle"])
    if whittle.exact:
        return whittle.gap > LEAST_WHITTLE_GAP
    own_limits = evaluate(fleet, baseline.policies()["own_limits"])
    return own_limits.value / whittle.value - 1 > LEAST_OWN_LIMITS_EXCESS


def instances() -> Iterator[dict[str, Any]]:
    """For each size in turn, the next draw from seed 0 up that is worth learning."""
    seeds = count()
    for machines in SMALL_SIZES + LARGE_SIZES:
        for seed in seeds:
            parameters = draw_parameters(ENV, seed, machines=machines)
            if is_worth_learning(Fleet.checked(parameters)):
                yield {"env": ENV, "name": f"{machines:03}-machines-draw-{seed}", "parameters": parameters}
                break


if __name__ == "__main__":
    write_suite(Path(sys.argv[1]), FleetBenchmark.name, instances())

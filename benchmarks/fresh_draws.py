"""The standard settings on machines that are neither in the suite nor were tuned on.

`python -m benchmarks.fresh_draws` prints the manual's table. Add `ppo` or `dqn` for only its rows.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np

import pm_agents
from pm_envs import FiniteSystem, draw_parameters
from pm_envs.draws import FAMILIES
from pm_envs.registry import system_class

FINITE = [env_id for env_id in FAMILIES if issubclass(system_class(env_id), FiniteSystem)]
MACHINES = {
    "two of each finite family": [(env_id, draw) for env_id in FINITE for draw in (6100, 6101)],
    "AgeReplacement": [("AgeReplacement-v0", draw) for draw in range(11_000, 11_020)],
}


def gap_of(algo: str, env_id: str, draw: int) -> float:
    """The exact gap of an agent that is trained on one drawn machine."""
    agent = pm_agents.train(env_id, algo, parameters=draw_parameters(env_id, draw), curve_points=1)
    return agent.result["gap"]


def main() -> None:
    """Train each algorithm on each set of machines."""
    print("| 20 machines | algorithm | median gap | runs within 1.5% | worst gap |\n" + "| --- " * 5 + "|")
    with ProcessPoolExecutor() as pool:
        for (name, machines), algo in product(MACHINES.items(), sys.argv[1:] or ("ppo", "dqn")):
            runs = [pool.submit(gap_of, algo, env_id, draw) for env_id, draw in machines]
            gaps = np.array([run.result() for run in runs])
            figures = f"{np.median(gaps):.2%} | {(gaps <= 0.015).sum()} | {gaps.max():.2%}"
            print(f"| {name} | `{algo}` | {figures} |", flush=True)


if __name__ == "__main__":
    main()

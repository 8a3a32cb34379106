"""The standard settings on machines that are neither in the suite nor were tuned on.

`python -m benchmarks.fresh_draws` prints the manual's table.
"""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

import pm_agents
from pm_envs import FiniteSystem, draw_parameters
from pm_envs.draws import FAMILIES
from pm_envs.registry import system_class

DRAWS = (6000, 6001)


def gap_of(algo: str, env_id: str, draw: int) -> float:
    """The exact gap of an agent that is trained on one drawn machine."""
    agent = pm_agents.train(env_id, algo, parameters=draw_parameters(env_id, draw), curve_points=1)
    return agent.result["gap"]


def main() -> None:
    """Train both algorithms on two draws of each finite family."""
    finite = [env_id for env_id in FAMILIES if issubclass(system_class(env_id), FiniteSystem)]
    print("| algorithm | median gap | runs within 1.5% | worst gap |\n" + "| --- " * 4 + "|", flush=True)
    with ProcessPoolExecutor() as pool:
        for algo in ("ppo", "dqn"):
            runs = [pool.submit(gap_of, algo, env_id, draw) for env_id in finite for draw in DRAWS]
            gaps = np.array([run.result() for run in runs])
            within = f"{(gaps <= 0.015).sum()} of {len(gaps)}"
            print(f"| `{algo}` | {np.median(gaps):.2%} | {within} | {gaps.max():.2%} |", flush=True)


if __name__ == "__main__":
    main()

"""How much PM matters on drawn machines. `python -m benchmarks.draws` prints the manual's figures."""

import gymnasium as gym
import numpy as np

import pm_baselines
from pm_baselines.core.registry import baseline_of
from pm_envs import FiniteSystem, draw_parameters
from pm_envs.draws import FAMILIES
from pm_envs.registry import system_class

FINITE_DRAWS, OTHER_DRAWS = 100, 20


def main() -> None:
    """Solve each family's first draws, and score the naive rule on them."""
    print("| family | draws | naive rule's median gap | draws where it is over 5% | warnings of a bound |")
    print("| --- " * 5 + "|")
    for env_id in FAMILIES:
        draws = FINITE_DRAWS if issubclass(system_class(env_id), FiniteSystem) else OTHER_DRAWS
        gaps, warnings = [], 0
        for seed in range(draws):
            env = gym.make(env_id, **draw_parameters(env_id, seed))
            baseline = baseline_of(env)
            gaps.append(pm_baselines.evaluate(env, baseline.naive_policy()).gap)
            warnings += len(baseline.solution.warnings)
        name, matters = env_id.removeprefix("pm_envs/"), sum(gap > 0.05 for gap in gaps)
        print(f"| {name} | {draws} | {np.median(gaps):.0%} | {matters} | {warnings} |", flush=True)


if __name__ == "__main__":
    main()

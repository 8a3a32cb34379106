"""How the benchmark's suite was chosen. `python -m benchmarks.suite FILE` writes such a suite to a new file.

The shipped suite is frozen. This is its method, for whoever checks it or makes the next version.
"""

import json
import sys
from collections.abc import Iterable
from itertools import count, islice
from pathlib import Path
from typing import Any

from pm_agents.learning.records import FORMAT_VERSION
from pm_agents.ranking.suites.benchmark import PAPERS_INSTANCE, Benchmark
from pm_baselines import evaluate
from pm_baselines.core.registry import baseline_of
from pm_envs import draw_parameters
from pm_envs.draws import FAMILIES
from pm_envs.files.writing import write_atomically
from pm_envs.registry import make_parameters, system_class

DRAWN_INSTANCES = 4
LEAST_NAIVE_GAP, LEAST_THRESHOLD_GAP = 0.05, 0.01
WITH_STOCK = ("Buffer", "Queue", "Inventory")  # Parts of the ids that have a buffer, a queue or a stock.


def is_worth_learning(env_id: str, parameters: dict[str, Any]) -> bool:
    """Whether the optimum is beyond doubt, PM matters, and no one threshold is nearly as good."""
    system = system_class(env_id).checked(parameters)
    baseline = baseline_of(system)
    if (
        baseline.solution.warnings
        or evaluate(system, baseline.naive_policy()).best_known_gap <= LEAST_NAIVE_GAP
    ):
        return False
    if not any(part in env_id for part in WITH_STOCK):
        return True
    return evaluate(system, baseline.policies()[f"fixed_{system.wear}"]).gap > LEAST_THRESHOLD_GAP


def instances_of(env_id: str) -> list[dict[str, Any]]:
    """The paper's instance, and the first draws from seed 0 up that are worth learning."""
    seeds = (seed for seed in count() if is_worth_learning(env_id, draw_parameters(env_id, seed)))
    named = {PAPERS_INSTANCE: make_parameters(env_id, {})}
    named |= {f"draw-{seed}": draw_parameters(env_id, seed) for seed in islice(seeds, DRAWN_INSTANCES)}
    return [{"env": env_id, "name": name, "parameters": parameters} for name, parameters in named.items()]


def write_suite(path: Path, name: str, instances: Iterable[dict[str, Any]]) -> None:
    """Write a suite's file, with one instance on each line."""
    lines = ",\n".join(json.dumps(instance) for instance in instances)
    head = f'"format_version": {FORMAT_VERSION}, "suite": "{name}"'
    write_atomically(path, f'{{{head}, "instances": [\n{lines}\n]}}\n')


def main(path: Path) -> None:
    """Choose the instances of every family, and write them."""
    families = [env_id for env_id in FAMILIES if env_id != "pm_envs/Fleet-v0"]
    write_suite(path, Benchmark.name, (each for env_id in families for each in instances_of(env_id)))


if __name__ == "__main__":
    main(Path(sys.argv[1]))

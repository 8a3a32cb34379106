"""What is run: the instances, what an entrant is given, and how its answer is scored."""

from pm_agents.ranking.suites.benchmark import Benchmark
from pm_agents.ranking.suites.fleet import FleetBenchmark
from pm_agents.ranking.suites.leaderboard import Leaderboard
from pm_agents.ranking.suites.offline import OfflineLearning, OffPolicyEvaluation
from pm_agents.ranking.suites.suite import Suite
from pm_envs.core.parameters import unknown

__all__ = ["BENCHMARKS", "Benchmark", "Leaderboard", "Suite", "benchmark_named"]

BENCHMARKS = {
    suite.name: suite for suite in (Benchmark, OfflineLearning, OffPolicyEvaluation, FleetBenchmark)
}
"""Each frozen suite under the name that its results store, by which a worker finds it again."""


def benchmark_named(name: str) -> type[Benchmark]:
    """Return the frozen suite of this name, or raise a ValueError."""
    if not isinstance(name, str) or name not in BENCHMARKS:
        raise unknown("suite", name, BENCHMARKS)
    return BENCHMARKS[name]

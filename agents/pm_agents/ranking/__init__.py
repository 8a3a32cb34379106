"""The leaderboard and the benchmark: entrants, run in parallel and reported against the optimum."""

from pm_agents.ranking.benchmarking import benchmark
from pm_agents.ranking.runner import leaderboard

__all__ = ["benchmark", "leaderboard"]

"""The leaderboard: environments, entrants and seeds, run in parallel and reported against the optimum."""

from pm_agents.ranking.runner import leaderboard

__all__ = ["leaderboard"]

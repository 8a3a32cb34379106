"""`SB3VecEnv`, where programs written for release 0.1 import it from."""

from pm_agents.learning.adapter import SB3VecEnv

__all__ = ["SB3VecEnv"]

"""Training and ranking of agents. Torch is imported only to train or load one."""

from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pm_agents.learning.agent import Agent, load
    from pm_agents.learning.training import resume, train
    from pm_agents.ranking import leaderboard

_LAZY = {
    "Agent": "learning.agent",
    "leaderboard": "ranking",
    "load": "learning.agent",
    "resume": "learning.training",
    "train": "learning.training",
}

__all__ = ["Agent", "leaderboard", "load", "resume", "train"]


def __getattr__(name: str) -> Any:
    if name in _LAZY:
        return resolve_name(f"pm_agents.{_LAZY[name]}:{name}")
    raise AttributeError(f"module 'pm_agents' has no attribute {name!r}")

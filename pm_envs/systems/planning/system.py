"""CyclePlanning-v0: a tool set's parameters, joined to its simulation."""

from pm_envs.systems.planning.batch import ToolSetBatch
from pm_envs.systems.planning.tool_set import ToolSet


class CyclePlanning(ToolSet):
    """Choose how often each class of PM recurs on a tool set, to shorten the lots' mean cycle time.

    The parameters are those of `ToolSet`.

    Example:
        .. code-block:: python

            env = gym.make("pm_envs:pm_envs/CyclePlanning-v0", tools=2, arrival_rate=0.26)
            env.reset(seed=0)
            env.step(env.unwrapped.system.action_of([100, 500]))
    """

    def batch(self, n: int) -> ToolSetBatch:
        """Return n copies of the tool set, to be reset before their first step."""
        return ToolSetBatch(self, n)

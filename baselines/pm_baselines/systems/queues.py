"""The baseline of the two queues: the conditions of Theorems 3.2 and 3.3 of Yao (2003), and the bound."""

import numpy as np

from pm_baselines.systems.finite.bounded import BoundedBaseline
from pm_baselines.systems.finite.limits import TheoremCondition, never_falls
from pm_envs.systems.queues.discrete_queue import DiscreteQueue
from pm_envs.systems.queues.queue import Queue


class QueueBaseline(BoundedBaseline[Queue | DiscreteQueue]):
    """The baseline of Queue-v0 and DiscreteQueue-v0."""

    def theorem_conditions(self) -> list[TheoremCondition]:
        """Return Conditions 3.1 to 3.3 for the continuous queue, and 3.4 and 3.5 for the discrete one."""
        system = self.system
        if isinstance(system, DiscreteQueue):
            return [
                TheoremCondition(
                    never_falls(system.hazards), "the chance of failure falls with age (Condition 3.4)"
                ),
                TheoremCondition(
                    system.pm_success >= system.cm_success, "pm_success is below cm_success (Condition 3.5)"
                ),
            ]
        equal_times = np.allclose(system.pm_time.code, system.cm_time.code)
        return [
            TheoremCondition(
                never_falls(system.hazards), "the chance of failure falls with age (Condition 3.1)"
            ),
            TheoremCondition(system.pm_cost <= system.cm_cost, "pm_cost exceeds cm_cost (Condition 3.2)"),
            TheoremCondition(equal_times, "pm_time differs from cm_time (Condition 3.3)"),
        ]

    def near_bounds(self) -> np.ndarray:
        """Return which states have a queue that is full, or one job short of that."""
        return self.system.states["jobs"] >= self.system.max_queue - 1

    def wider_bounds(self) -> dict[str, int]:
        """Return a `max_queue` that is about twice as long."""
        return {"max_queue": 2 * self.system.max_queue + 10}

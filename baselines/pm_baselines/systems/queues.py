"""The conditions and bounds of the two queues: Yao (2003), Theorems 3.2 and 3.3."""

from typing import Any

import numpy as np

from pm_baselines.systems.finite.baseline import rising
from pm_baselines.systems.finite.bounded import BoundedBaseline
from pm_envs.systems.queues.discrete_queue import DiscreteQueue
from pm_envs.systems.queues.queue import Queue


class QueueBaseline(BoundedBaseline[Queue | DiscreteQueue]):
    def conditions(self) -> dict[str, Any]:
        system = self.system
        if isinstance(system, DiscreteQueue):
            return {
                "the chance of failure falls with age (Condition 3.4)": rising(system.hazards),
                "pm_success is below cm_success (Condition 3.5)": system.pm_success >= system.cm_success,
            }
        return {
            "the chance of failure falls with age (Condition 3.1)": rising(system.hazards),
            "pm_cost exceeds cm_cost (Condition 3.2)": system.pm_cost <= system.cm_cost,
            "pm_time differs from cm_time (Condition 3.3)": np.allclose(
                system.pm_time.code, system.cm_time.code
            ),
        }

    def near_bounds(self) -> np.ndarray:
        return self.system.states["jobs"] >= self.system.max_queue - 1

    def wider(self) -> dict[str, int]:
        return {"max_queue": 2 * self.system.max_queue + 10}

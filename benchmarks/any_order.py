"""An upper bound for ClusterTool-v0 that is tighter than the linear programme's, and too slow for `solve`.

It is the optimum of an easier tool. There, operations take no time, any wafer inside may go next, any chamber
may have a PM at any time, and there is no goal. That tool can copy every policy of the real one, by doing the
same things in the order in which they begin. So no policy of the real tool earns more.

A *load* is the route steps of the wafers inside, in rising order. Values are arrays by (load, state), where a
state is the condition of every chamber.

    python -m benchmarks.any_order
"""

from itertools import combinations_with_replacement

import gymnasium as gym
import numpy as np
from scipy import sparse

from pm_baselines.core.registry import baseline_of
from pm_baselines.systems.cluster.induction import CONVERGED, Stages
from pm_baselines.systems.cluster.one_by_one import serial_tool_of
from pm_envs.systems.cluster.tool import ClusterTool


class AnyOrder:
    """Backward induction on the easier tool.

    Args:
        tool: A tool with a fixed order of lots, one price for each kind of repair, and no deadline.

    Raises:
        ValueError: If the tool is of another kind, for which the bound would not hold.
    """

    def __init__(self, tool: ClusterTool) -> None:
        if tool.orders_lots or tool.cheap_hours or tool.mission_time is not None:
            raise ValueError("the bound needs a fixed order of lots, no cheap_hours and no mission_time")
        self.tool = tool
        self.stages = Stages(serial_tool_of(tool), streak_levels=1)
        self.pms = self._pm_matrices()
        self.no_wafer = len(tool.model.steps)  # The step of an empty place, which sorts last.
        self.loads = list(combinations_with_replacement(range(self.no_wafer + 1), tool.max_wafers))
        self.numbers = {load: number for number, load in enumerate(self.loads)}

    def _pm_matrices(self) -> list[sparse.csr_array]:
        """For each chamber that has work, the chance that its PM leads from a state to a state."""
        count, by_chamber = self.stages.state_count, {}
        for choices in self.stages.choices:
            for place, chamber in enumerate(choices.chambers):
                by_chamber[chamber] = choices.pms[place * count : (place + 1) * count]
        return list(by_chamber.values())

    def optimum(self) -> float:
        """Return the optimal mean profit, from new chambers."""
        first_steps = self.stages.steps[self.stages.first_stage[:-1]].tolist()
        places = self.tool.max_wafers
        first_steps += [self.no_wafer] * (places - len(first_steps))
        values = self._values(entering=self.no_wafer, after_leaving=None)
        for step in reversed(first_steps[places:]):
            values = self._values(entering=step, after_leaving=values)
        return float(values[self.numbers[tuple(sorted(first_steps[:places]))], 0])

    def _values(self, entering: int, after_leaving: np.ndarray | None) -> np.ndarray:
        """The values while the next wafer to enter has this first step, given those once it has entered."""
        values = np.zeros((len(self.loads), self.stages.state_count))
        if after_leaving is None:  # All have entered, so a wafer that leaves only makes the load smaller.
            after_leaving = values
        for loads in self._batches(full_only=entering != self.no_wafer):
            best = np.full((len(loads), self.stages.state_count), -np.inf)
            for step, choices in enumerate(self.stages.choices):
                rows = [row for row, load in enumerate(loads) if step in load]
                if not rows:
                    continue
                scrapped = after_leaving[[self._changed(loads[row], step, entering) for row in rows]]
                passed = scrapped
                if not self.tool.model.steps["last"][step]:
                    passed = values[[self._changed(loads[row], step, step + 1) for row in rows]]
                onward = choices.passes @ passed.T + choices.scraps @ scrapped.T
                runs = choices.rewards[..., None] + onward.reshape(*choices.rewards.shape, -1)
                best[rows] = np.maximum(best[rows], runs.max(axis=0).T)
            values[[self.numbers[load] for load in loads]] = self._with_pms(best.T.copy()).T
        return values

    def _batches(self, full_only: bool) -> list[list[tuple[int, ...]]]:
        """The loads that have work, by falling sum of steps. A run raises that sum, so they are in order."""
        by_sum: dict[int, list[tuple[int, ...]]] = {}
        for load in self.loads:
            if (load[-1] if full_only else load[0]) != self.no_wafer:
                by_sum.setdefault(sum(load), []).append(load)
        return [by_sum[total] for total in sorted(by_sum, reverse=True)]

    def _changed(self, load: tuple[int, ...], old: int, new: int) -> int:
        """The number of the load in which one wafer's step is replaced."""
        steps = [*load, new]
        steps.remove(old)
        return self.numbers[tuple(sorted(steps))]

    def _with_pms(self, values: np.ndarray) -> np.ndarray:
        """Raise values, by (state, load), wherever PMs before the next run pay."""
        while True:
            before = values
            for pm in self.pms:
                values = np.maximum(values, pm @ values - self.tool.pm_cost)
            if (values - before).max() <= CONVERGED * np.abs(values).max():
                return values


if __name__ == "__main__":
    env = gym.make("pm_envs/ClusterTool-v1", mission_time=None)
    print(f"No policy earns more than {AnyOrder(baseline_of(env).system).optimum():.3f} on ClusterTool-v0.")

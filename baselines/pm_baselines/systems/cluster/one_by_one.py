"""A plan for tools with no deadline: the optimum of the serial tool, played one wafer at a time.

Whenever nothing is under way, the oldest wafer does what would be optimal if it were alone in the tool. At
all other times, wafers wait.
"""

from dataclasses import dataclass

import numpy as np

from pm_baselines.systems.cluster.bound import mean_costs
from pm_baselines.systems.cluster.induction import Stages, fits
from pm_envs.systems.cluster.process import Process
from pm_envs.systems.cluster.production import Production
from pm_envs.systems.cluster.serial import SerialClusterTool


@dataclass(frozen=True, eq=False)
class OneByOne:
    """The plan. A *state* numbers the conditions of all chambers, with the first chamber's digit leading."""

    serial_actions: np.ndarray
    """The serial optimum, by (stage, state)."""
    first_stages: np.ndarray
    """By the number of wafers that have left: the stage that the next one's route step is added to."""
    sequence: np.ndarray
    """The number of each lot's product."""
    filter: str = "exact"

    def actions(self, system: Process, blocks: dict[str, np.ndarray], beliefs: np.ndarray) -> np.ndarray:
        """Return what to do with the offered wafers, given beliefs of shape (copy, chamber, condition)."""
        copy_count, chamber_count, working = beliefs.shape
        copies, steps = np.arange(copy_count), blocks["step"].argmax(axis=1)
        states = np.ravel_multi_index(tuple(beliefs.argmax(axis=2).T), (working,) * chamber_count)

        entered = np.rint(blocks["progress"][:, 0].astype(float) * len(self.first_stages))
        inside = np.rint(blocks["waiting"][:, 0].astype(float) * system.model.max_wafers)
        left = np.clip(entered - inside, 0, len(self.first_stages) - 1).astype(int)
        last_stage = len(self.serial_actions) - 1  # A copy whose episode has ended would be beyond it.
        stages = np.clip(self.first_stages[left] + steps, 0, last_stage)
        alone = self.serial_actions[stages, states].astype(np.int64)
        chambers = alone % chamber_count
        alone = np.where(blocks["pm_open"][copies, chambers] > 0, alone, chambers)

        return np.where(blocks["wait_open"][:, 0] > 0, 2 * chamber_count, alone)

    def does_pm(self, system: Process, step: int, condition: int) -> bool:
        """Whether a typical wafer at this step begins with a PM, if all chambers are in this condition."""
        model, working = system.model, system.conditions - 1
        wafers = np.flatnonzero(model.sequence.repeat(model.lot_size) == model.steps["product"][step])
        if len(wafers) == 0:
            return False
        stage = self.first_stages[wafers[len(wafers) // 2]] + step
        state = np.ravel_multi_index((condition,) * system.chamber_count, (working,) * system.chamber_count)
        return bool(self.serial_actions[stage, state] >= system.chamber_count)


def serial_tool_of(system: Production) -> SerialClusterTool:
    """Return the serial tool with the same chambers and lots, and with repairs at their mean costs."""
    costs = mean_costs(system)
    parameters = {name: getattr(system, name) for name in SerialClusterTool.model_fields}
    return SerialClusterTool.checked(parameters | {"pm_cost": costs.pm, "cm_cost": costs.cm})


def one_by_one_plan(system: Production) -> OneByOne | None:
    """Return the plan, or None if the tool has a deadline, hides its wear, or is too large to solve."""
    if system.model.hidden or np.isfinite(system.model.mission_time):
        return None
    serial = serial_tool_of(system)
    if not fits(serial, streak_levels=1):
        return None
    stages = Stages(serial, streak_levels=1)
    _, actions = stages.solve()
    starts = stages.first_stage[:-1]
    return OneByOne(actions, starts - stages.steps[starts], system.model.sequence)

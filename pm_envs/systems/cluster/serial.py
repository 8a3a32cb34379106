"""The cluster tool with one wafer inside at a time, small enough for backward induction."""

import numpy as np

from pm_envs.systems.cluster.batch import ToolBatch
from pm_envs.systems.cluster.process import Production
from pm_envs.systems.cluster.state import OFFER


class SerialClusterTool(Production):
    """The cluster tool with one wafer inside at a time and no goal, which has an exact optimum."""

    paper = "Celen (2016), chapter 3, reduced"


class Placed(ToolBatch):
    """Copies of a serial tool put in given states, to ask a policy about states that no episode led to."""

    def __init__(self, system: SerialClusterTool, conditions: np.ndarray, streaks: np.ndarray) -> None:
        super().__init__(system, len(conditions))
        self.state.chambers["condition"], self.state.chambers["streak"] = conditions, streaks
        self.state.chambers["known_new"] = conditions == 0
        self.state.beliefs[:, 0] = np.eye(system.conditions - 1)[conditions]
        self.state.tools["phase"], self.state.tools["idle"], self.state.tools["inside"] = OFFER, -1, 1

    def offer(self, wafers: np.ndarray, steps: np.ndarray | int) -> None:
        """Offer, in each copy, the wafer of this number at this step."""
        model, tools = self.system.model, self.state.tools
        lots, place = np.divmod(wafers, model.lot_size)
        tools["entered"], tools["lots"], tools["lot_left"] = wafers + 1, lots + 1, model.lot_size - place - 1
        self.state.wafers["step"][:, 0], self.state.wafers["able"][:, 0] = steps, model.steps["able"][steps]

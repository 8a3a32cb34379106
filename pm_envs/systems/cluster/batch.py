"""Running copies of any of the cluster systems."""

from typing import TYPE_CHECKING

import numpy as np

from pm_envs.core.compiled import new_streams
from pm_envs.core.system import Batch
from pm_envs.systems.cluster import events, observation
from pm_envs.systems.cluster.gantt import draw_gantt
from pm_envs.systems.cluster.state import ENDED, OFFER, new_state

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pm_envs.systems.cluster.process import Process

LOGGED = 2**15  # Activities kept for pictures, shared out among the copies.


class ToolBatch(Batch):
    def __init__(self, system: "Process", n: int) -> None:
        self.system = system
        self.state = new_state(system.model, n, max(min(system.pictured, LOGGED // n), 8))
        self.state.tools["phase"] = ENDED
        self._features = system.features
        self._actions = system.action_count
        self._waits = np.zeros(n, int)

    def reset(self, rng: np.random.Generator, which: np.ndarray) -> None:
        streams = self.state.streams
        streams[which] = new_streams(rng, (int(np.count_nonzero(which)), streams.shape[1]))
        self._waits[which] = 0
        self.step(np.full(len(which), -1), which)

    def step(self, actions: np.ndarray, active: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rewards, tools = np.zeros(len(actions)), self.state.tools
        can_wait = active & (tools["phase"] == OFFER) & (tools["under_way"] > 0)
        self._waits += can_wait & (actions == 2 * self.state.chambers.shape[1])
        events.step(self.system.model, self.state, actions, active, rewards)
        return rewards, active & (tools["phase"] == ENDED)

    def observe(self) -> np.ndarray:
        observations = np.zeros((len(self.state.tools), self._features), np.float32)
        observation.fill(self.system.model, self.state, self.system.view, observations)
        return observations

    def masks(self) -> np.ndarray:
        masks = np.empty((len(self.state.tools), self._actions), bool)
        events.fill_masks(self.system.model, self.state, masks)
        return masks

    def info(self) -> dict[str, np.ndarray]:
        model, tools, tallies = self.system.model, self.state.tools, self.state.tallies
        offered = self.state.wafers["step"][np.arange(len(tools)), tools["offered"] % model.max_wafers]
        info = {
            "time": tools["clock"].copy(),
            "conditions": self.state.chambers["condition"] + 1,
            "operation": np.where(tools["phase"] == OFFER, model.steps["operation"][offered], -1),
            "good": tallies["good"].copy(),
            "scrapped": tools["scrapped"].copy(),
            "pm_count": tools["pm_count"].copy(),
            "cm_count": tools["cm_count"].copy(),
            "wait_count": self._waits.copy(),
            "wip_value": tallies["unfinished"] @ model.products["price"],
        }
        if model.hidden:
            info["beliefs"] = self.state.beliefs[:, 0].copy()
            info["symbols"] = self.state.chambers["symbol"] + 1
        return info

    def draw(self, figure: "Figure", i: int) -> None:
        draw_gantt(figure.subplots(), self.system, self.state, i)

"""The running state of n tool sets."""

from typing import TYPE_CHECKING, Any

import numpy as np

from pm_envs.core.compiled import new_streams
from pm_envs.core.rendering import PM_COLOUR, RUN_COLOUR, draw_gauges
from pm_envs.core.system import Batch
from pm_envs.systems.planning import events

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pm_envs.systems.planning.system import CyclePlanning

WIP, DOWN, LOADED, OUTAGE_LEFT = range(4)  # The observation's first columns.
HALF_WIP = 10  # The lots a tool at which the observation reads one half.
MAX_CELLS = 10**8


class ToolSetBatch(Batch):
    def __init__(self, system: "CyclePlanning", n: int) -> None:
        self.system = system
        classes, calendar = len(system.pm_classes), system.pm_timing == "calendar"
        self._choices = int(getattr(system.action_space(), "n", 1))
        if n * (cells := system.tools * (7 + 2 * classes * calendar) + self._choices // 8) > MAX_CELLS:
            raise ValueError(f"num_envs: at most {MAX_CELLS // cells:,} copies of this system fit, got {n:,}")
        self._model = events.Model(
            period=system.period,
            calendar=calendar,
            work_share=system.work_share,
            arrivals=system.arrivals.code,
            service=system.service_time.code,
            pm_times=np.array([each.pm_time.code for each in system.pm_classes]),
            pm_means=system.pm_means,
            setup_times=system.setup_times,
            default_cycles=system.default_cycles,
        )
        self._state = events.State(
            lines=np.zeros(n, events.LINE),
            tools=np.zeros((n, system.tools), events.TOOL),
            cycles=np.ones((n, classes)),
            due=np.zeros((n, system.tools, classes * calendar)),
            last_start=np.zeros((n, system.tools, classes * calendar)),
            streams=np.zeros((n, len(events.STREAMS)), np.uint64),
        )
        self._reward_per_lot = -system.arrivals.moment(1)

    def reset(self, rng: np.random.Generator, which: np.ndarray) -> None:
        state, count, cycles = self._state, int(which.sum()), self.system.default_cycles
        state.lines[which] = state.tools[which] = 0
        state.tools["finish"][which] = np.inf
        state.cycles[which] = cycles
        state.streams[which] = new_streams(rng, (count, len(events.STREAMS)))
        if self._model.calendar:
            stagger = np.arange(self.system.tools)[:, None] / self.system.tools
            state.due[which] = (rng.random((count, 1, len(cycles))) + stagger) % 1 * cycles
            state.last_start[which] = state.due[which] - cycles
        events.first_arrivals(self._model, state, which)

    def step(self, actions: np.ndarray, active: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        wip = events.advance(self._model, self._state, self.system.cycles_of(actions), active)
        return self._reward_per_lot * wip, np.zeros(len(active), bool)

    def observe(self) -> np.ndarray:
        state, tools, count = self._state, self._state.tools, self.system.tools
        wip = state.lines["wip"]
        left = (tools["down"] * np.maximum(tools["planned_end"], 0)).sum(axis=1) / count
        columns = [
            wip / (wip + HALF_WIP * count),
            tools["down"].sum(axis=1) / count,
            (wip - state.lines["waiting"]) / count,
            left / (left + self.system.period),
        ]
        if self._model.calendar:
            accrued = -state.last_start.mean(axis=1)
            columns += list(np.clip(state.due.min(axis=1) / state.cycles, 0, 1).T)
            columns += list((accrued / (accrued + self.system.default_cycles)).T)
        return np.stack(columns, axis=1, dtype=np.float32)

    def masks(self) -> np.ndarray:
        return np.ones((len(self._state.lines), self._choices), bool)

    def info(self) -> dict[str, np.ndarray]:
        lines, tools = self._state.lines, self._state.tools
        to_come = tools["down"] * tools["change"]
        return {
            "time": lines["periods"] * self.system.period,
            "wip": lines["wip"].copy(),
            "tools_down": tools["down"].sum(axis=1),
            "cycles": self._state.cycles.copy(),
            "downtime": (tools["downtime"] - to_come).sum(axis=1),
            "pm_work": (tools["work"] - tools["work_part"] * to_come).sum(axis=1),
        }

    def draw(self, figure: "Figure", i: int) -> None:
        system, now = self.system, {name: values[i] for name, values in self.info().items()}
        gauges: dict[str, tuple[Any, Any, Any]] = {
            "WIP": (now["wip"], 0, max(4 * HALF_WIP * system.tools, now["wip"])),
            "tools down": (now["tools_down"], 0, system.tools),
        }
        for name, cycle, longest in zip(
            system.class_names[:4], now["cycles"], system.bounds[1], strict=False
        ):
            gauges[f"cycle of {name}"] = (cycle, 0, longest)
        draw_gauges(figure, f"hour {now['time']:g}", PM_COLOUR if now["tools_down"] else RUN_COLOUR, gauges)

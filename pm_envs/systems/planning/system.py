"""The tool set of Morrison, Kim and Kalir: a G/G/m queue whose outages are PMs."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from gymnasium import spaces
from pydantic import ConfigDict, Field, model_validator

from pm_envs.core.durations import Duration
from pm_envs.core.parameters import Count, NonNegative, Number, Parameters, Positive
from pm_envs.core.system import System
from pm_envs.systems.planning.batch import ToolSetBatch

GRID = 9  # Values of each class's cycle among the discrete actions.
MAX_GRID_CLASSES = 4
MAX_EVENTS = 10**6  # Arrivals and outages in one period.
SHORTEST = 1e-9  # Of a mean time, so that its square and its inverse stay well within floating point.

Hours = Annotated[Number, Field(ge=SHORTEST)]


def _require_length(name: str, duration: Duration) -> None:
    if duration.moment(1) < SHORTEST:
        raise ValueError(f"{name}: the mean must be at least {SHORTEST:g}, got {duration.moment(1):g}")


class PMClass(Parameters):
    """PM tasks that share a cycle."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    cycle: Hours
    """Hours from one PM to the next in the default plan."""
    setup_time: NonNegative
    """Mean hours of setup in each PM, whatever the cycle."""
    pm_time: Duration
    """Hours of work in each PM of the default plan; it scales with the cycle."""
    min_cycle: Hours | None = None
    """The shortest cycle allowed; a twentieth of `cycle` unless given."""
    max_cycle: Hours | None = None
    """The longest cycle allowed; four times `cycle` unless given."""
    name: str | None = None
    """A label for tables and pictures."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        _require_length("pm_time", self.pm_time)
        if self.bounds[0] > self.bounds[1]:
            raise ValueError("min_cycle must be at most max_cycle, got {:g} and {:g}".format(*self.bounds))
        return self

    @property
    def bounds(self) -> tuple[float, float]:
        return self.min_cycle or self.cycle / 20, self.max_cycle or 4 * self.cycle


class CyclePlanning(System):
    """Choose how often each class of PM recurs on a tool set, to shorten the lots' mean cycle time."""

    paper = "Morrison, Kim and Kalir"
    criterion = "average"

    arrival_rate: Positive | None = 0.13
    """Lots an hour, as a Poisson process."""
    interarrival_time: Duration | None = None
    """Hours between lots; given instead of `arrival_rate`, for arrivals that are not Poisson."""
    tools: Annotated[Count, Field(le=1000)] = 1
    """Identical tools that serve one queue."""
    service_time: Duration = Duration(kind="uniform", low=3.425, high=4.075)
    """Hours that a lot needs on a tool."""
    pm_classes: tuple[PMClass, ...] = (
        PMClass(cycle=240, setup_time=3, pm_time=Duration(kind="erlang", mean=66, shape=2)),
        PMClass(cycle=720, setup_time=4, pm_time=Duration(kind="erlang", mean=30, shape=2)),
    )
    """Each class's `cycle`, `setup_time` and `pm_time`; it may have `min_cycle`, `max_cycle` and `name`."""
    period: Hours = 168
    """Hours a step, for which an action sets the cycles."""
    pm_timing: Literal["renewal", "calendar"] = "renewal"
    """`renewal` is the paper's model, with exponential uptimes; `calendar` runs periodic PM calendars."""
    discrete: bool = False
    """Whether an action is one point of a grid with 9 cycles a class, as DQN needs, instead of a Box."""

    @model_validator(mode="before")
    @classmethod
    def _no_default_rate(cls, values: Any) -> Any:
        if isinstance(values, Mapping) and values.get("interarrival_time") is not None:
            return {"arrival_rate": None, **values}
        return values

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.arrival_rate is None) == (self.interarrival_time is None):
            got = "neither" if self.arrival_rate is None else "both"
            raise ValueError(f"arrival_rate, interarrival_time: give one of the two, got {got}")
        if self.arrival_rate is not None and not SHORTEST <= self.arrival_rate <= 1 / SHORTEST:
            raise ValueError(f"arrival_rate: must lie in [1e-9, 1e9], got {self.arrival_rate:g}")
        _require_length("interarrival_time", self.arrivals)
        _require_length("service_time", self.service_time)
        most, when = (MAX_GRID_CLASSES, " with discrete=True") if self.discrete else (100, "")
        if not 1 <= len(self.pm_classes) <= most:
            raise ValueError(f"pm_classes: must have 1 to {most} classes{when}, got {len(self.pm_classes)}")
        if self.work_share >= 1:
            raise ValueError(
                f"pm_classes: no plan is stable, as the PM work alone takes {self.work_share:.1%} of a "
                "tool's time and the loading is infinite; the sum of mean pm_time / cycle must be below 1"
            )
        if self.events > MAX_EVENTS:
            raise ValueError(
                f"period: {self.period:g} hours may hold {self.events:.3g} arrivals and outages, and at most "
                f"{MAX_EVENTS:,} are allowed; shorten it, or raise min_cycle"
            )
        return self

    @cached_property
    def arrivals(self) -> Duration:
        """The time between lots, however it was given."""
        return self.interarrival_time or Duration(kind="exponential", mean=1 / (self.arrival_rate or 1))

    @cached_property
    def default_cycles(self) -> np.ndarray:
        return np.array([each.cycle for each in self.pm_classes])

    @cached_property
    def setup_times(self) -> np.ndarray:
        return np.array([each.setup_time for each in self.pm_classes])

    @cached_property
    def pm_means(self) -> np.ndarray:
        return np.array([each.pm_time.moment(1) for each in self.pm_classes])

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The shortest and the longest cycles."""
        shortest, longest = np.array([each.bounds for each in self.pm_classes]).T
        return shortest, longest

    @cached_property
    def class_names(self) -> list[str]:
        return [each.name or f"PM {number}" for number, each in enumerate(self.pm_classes, 1)]

    @property
    def work_share(self) -> float:
        """The share of a tool's time that PM work takes, setups aside. No plan changes it."""
        return float((self.pm_means / self.default_cycles).sum())

    @property
    def events(self) -> float:
        """The mean number of arrivals and outages in a period, under the shortest cycles."""
        return self.period * (1 / self.arrivals.moment(1) + self.tools * float((1 / self.bounds[0]).sum()))

    def cycles_of(self, actions: Any) -> np.ndarray:
        """The cycles in hours that an action sets, or each of a batch of actions."""
        levels = np.asarray(actions, np.int64 if self.discrete else float)
        if self.discrete:
            digits = levels[..., None] // GRID ** np.arange(len(self.pm_classes))[::-1] % GRID
            levels = 2 * digits / (GRID - 1) - 1
        shortest, longest = self.bounds
        return shortest * (longest / shortest) ** ((levels + 1) / 2)

    def action_of(self, cycles: Any) -> np.ndarray:
        """The action that comes nearest to these cycles."""
        given, (shortest, longest) = np.asarray(cycles), self.bounds
        if given.shape != shortest.shape or given.dtype.kind not in "iuf" or not (given > 0).all():
            raise ValueError(f"cycles: must be {len(shortest)} positive numbers, got {given.tolist()}")
        spans = np.log(longest / shortest)
        shares = np.clip(np.log(given / shortest) / np.where(spans > 0, spans, np.inf), 0, 1)
        if self.discrete:
            return np.rint(shares * (GRID - 1)).astype(np.int64) @ GRID ** np.arange(len(shares))[::-1]
        return (2 * shares - 1).astype(np.float32)

    def observation_space(self) -> spaces.Box:
        calendars = 2 * len(self.pm_classes) if self.pm_timing == "calendar" else 0
        return spaces.Box(0, 1, (4 + calendars,), np.float32)

    def action_space(self) -> spaces.Discrete | spaces.Box:
        if self.discrete:
            return spaces.Discrete(GRID ** len(self.pm_classes))
        return spaces.Box(-1, 1, (len(self.pm_classes),), np.float32)

    def batch(self, n: int) -> ToolSetBatch:
        return ToolSetBatch(self, n)

"""The parameters, actions and observations of the tool set of Morrison, Kim and Kalir.

A tool set is a G/G/m queue: m identical tools serve lots whose arrival and service times may have any
distribution. Its outages are PMs. A plan gives each class of PM a cycle, the hours from one PM to the next.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike
from pydantic import ConfigDict, Field, model_validator

from pm_envs.core.durations import Duration
from pm_envs.core.parameters import Count, NonNegative, Number, Parameters, Positive
from pm_envs.core.system import System

GRID_POINTS = 9  # Values of each class's cycle among the discrete actions.
MAX_CLASSES = 100
MAX_GRID_CLASSES = 4
MAX_EVENTS = 10**6  # Arrivals and outages in one period.
MIN_HOURS = 1e-9  # Of a mean time, so that its square and its inverse stay well within floating point.
QUEUE_COLUMNS = 4  # The observation's columns for the queue and the tools. Calendars add two for each class.

Hours = Annotated[Number, Field(ge=MIN_HOURS)]


def _check_mean(name: str, duration: Duration) -> None:
    if duration.moment(1) < MIN_HOURS:
        raise ValueError(f"{name}: the mean must be at least {MIN_HOURS:g}, got {duration.moment(1):g}")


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
        _check_mean("pm_time", self.pm_time)
        shortest, longest = self.bounds
        if shortest > longest:
            raise ValueError(f"min_cycle must be at most max_cycle, got {shortest:g} and {longest:g}")
        return self

    @property
    def bounds(self) -> tuple[float, float]:
        """The shortest and the longest cycle allowed, with the defaults filled in."""
        return self.min_cycle or self.cycle / 20, self.max_cycle or 4 * self.cycle


class ToolSet(System):
    """Identical tools that serve one queue of lots, and go down for several classes of PM."""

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
        if self.arrival_rate is not None and not MIN_HOURS <= self.arrival_rate <= 1 / MIN_HOURS:
            raise ValueError(f"arrival_rate: must lie in [1e-9, 1e9], got {self.arrival_rate:g}")
        _check_mean("interarrival_time", self.arrivals)
        _check_mean("service_time", self.service_time)
        count = len(self.pm_classes)
        if self.discrete and not 1 <= count <= MAX_GRID_CLASSES:
            raise ValueError(
                f"pm_classes: must have 1 to {MAX_GRID_CLASSES} classes with discrete=True, got {count}"
            )
        if not 1 <= count <= MAX_CLASSES:
            raise ValueError(f"pm_classes: must have 1 to {MAX_CLASSES} classes, got {count}")
        if self.work_share >= 1:
            raise ValueError(
                f"pm_classes: no plan is stable, as the PM work alone takes {self.work_share:.1%} of a "
                "tool's time and the loading is infinite; the sum of mean pm_time / cycle must be below 1"
            )
        events = self.events_per_period
        if events > MAX_EVENTS:
            raise ValueError(
                f"period: {self.period:g} hours may hold {events:.3g} arrivals and outages, and at most "
                f"{MAX_EVENTS:,} are allowed; shorten it, or raise min_cycle"
            )
        return self

    @cached_property
    def arrivals(self) -> Duration:
        """The time between lots, however it was given."""
        if self.interarrival_time is not None:
            return self.interarrival_time
        assert self.arrival_rate is not None
        return Duration(kind="exponential", mean=1 / self.arrival_rate)

    @property
    def uses_calendars(self) -> bool:
        """Whether PMs follow periodic calendars, and not the paper's exponential uptimes."""
        return self.pm_timing == "calendar"

    @cached_property
    def default_cycles(self) -> np.ndarray:
        """Each class's cycle in the default plan."""
        return np.array([each.cycle for each in self.pm_classes])

    @cached_property
    def setup_times(self) -> np.ndarray:
        """Each class's mean hours of setup."""
        return np.array([each.setup_time for each in self.pm_classes])

    @cached_property
    def pm_means(self) -> np.ndarray:
        """Each class's mean hours of work in one PM of the default plan."""
        return np.array([each.pm_time.moment(1) for each in self.pm_classes])

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The shortest and the longest cycles."""
        shortest, longest = np.array([each.bounds for each in self.pm_classes]).T
        return shortest, longest

    @property
    def min_cycles(self) -> np.ndarray:
        """Each class's shortest cycle."""
        return self.bounds[0]

    @property
    def max_cycles(self) -> np.ndarray:
        """Each class's longest cycle."""
        return self.bounds[1]

    @cached_property
    def class_names(self) -> list[str]:
        """Each class's name, or its number if it has none."""
        return [each.name or f"PM {number}" for number, each in enumerate(self.pm_classes, 1)]

    @property
    def work_share(self) -> float:
        """The share of a tool's time that PM work takes, setups aside. No plan changes it."""
        return float((self.pm_means / self.default_cycles).sum())

    @property
    def events_per_period(self) -> float:
        """The mean number of arrivals and outages in a period, under the shortest cycles."""
        outage_rate = self.tools * float((1 / self.min_cycles).sum())
        return self.period * (1 / self.arrivals.moment(1) + outage_rate)

    @property
    def action_count(self) -> int:
        """The number of discrete actions, or 1 where an action is a Box."""
        return GRID_POINTS ** len(self.pm_classes) if self.discrete else 1

    @cached_property
    def _place_values(self) -> np.ndarray:
        """A discrete action is a number in base `GRID_POINTS`, with the first class's digit leading."""
        return GRID_POINTS ** np.arange(len(self.pm_classes))[::-1]

    def cycles_of(self, actions: ArrayLike) -> np.ndarray:
        """Return the plan that an action sets.

        Args:
            actions: One action, or a batch of them.

        Returns:
            The cycles in hours, with the classes along the last axis.
        """
        if self.discrete:
            digits = np.asarray(actions, np.int64)[..., None] // self._place_values % GRID_POINTS
            levels = 2 * digits / (GRID_POINTS - 1) - 1
        else:
            levels = np.asarray(actions, float)
        shortest, longest = self.bounds
        return shortest * (longest / shortest) ** ((levels + 1) / 2)

    def action_of(self, cycles: ArrayLike) -> np.ndarray:
        """Return the action that comes nearest to a plan.

        Args:
            cycles: Each class's cycle in hours, or a batch of such plans. A cycle outside its bounds is moved
                to the nearer bound.

        Returns:
            An action in this system's space, discrete or not.

        Raises:
            ValueError: If `cycles` is not one positive number for each class.
        """
        given = np.asarray(cycles)
        shortest, longest = self.bounds
        if given.shape[-1:] != shortest.shape or given.dtype.kind not in "iuf" or not (given > 0).all():
            raise ValueError(f"cycles: must be {len(shortest)} positive numbers, got {given.tolist()}")
        spans = np.log(longest / shortest)
        spans[spans == 0] = np.inf  # Where the bounds fix a cycle, any action sets it.
        shares = np.clip(np.log(given / shortest) / spans, 0, 1)
        if self.discrete:
            digits = np.rint(shares * (GRID_POINTS - 1)).astype(np.int64)
            return digits @ self._place_values
        return (2 * shares - 1).astype(np.float32)

    def observation_space(self) -> spaces.Box:
        """Return the space of observations, whose columns `ToolSetBatch.observe` lists."""
        columns = QUEUE_COLUMNS
        if self.uses_calendars:
            columns += 2 * len(self.pm_classes)
        return spaces.Box(0, 1, (columns,), np.float32)

    def action_space(self) -> spaces.Discrete | spaces.Box:
        """Return the space of plans: a number in [-1, 1] for each class, or the points of a grid."""
        if self.discrete:
            return spaces.Discrete(self.action_count)
        return spaces.Box(-1, 1, (len(self.pm_classes),), np.float32)

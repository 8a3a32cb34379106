"""The full cluster tool of Celen (2016), chapters 3 to 5.

Each of the three tools has two classes. That of the -v1 id differs only in its default `mission_time`.
"""

import reprlib
from typing import Annotated, Any, ClassVar, Self, cast

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from pm_envs.core.durations import Duration
from pm_envs.core.parameters import Array, Count, NonNegative, Positive, require_shape, unknown
from pm_envs.systems.cluster.process import CELEN
from pm_envs.systems.cluster.production import Production
from pm_envs.systems.cluster.sensed import Sensed
from pm_envs.systems.cluster.state import DAY

MAX_LIST_DEPTH = 2  # By the condition reached, and then by chamber.
MISSION_TIME = 6600  # 110 hours. The paper prints none, and its policies need 100 to 108.


def _parse_durations(given: Any, depth: int = 0) -> Any:
    """A `Duration`, or nested tuples of them."""
    if isinstance(given, np.ndarray):
        given = given.tolist()
    if isinstance(given, list | tuple) and depth < MAX_LIST_DEPTH:
        return tuple(_parse_durations(entry, depth + 1) for entry in given)
    return Duration.checked(given)


def _dump_durations(times: Any) -> Any:
    if isinstance(times, tuple):
        return [_dump_durations(entry) for entry in times]
    return times.model_dump()


# The lambda hides `depth`, in whose place pydantic might pass an argument of its own.
Durations = Annotated[
    Any, PlainValidator(lambda given: _parse_durations(given)), PlainSerializer(_dump_durations)
]
Hour = Annotated[NonNegative, Field(le=24)]


def _duration_codes(name: str, times: Any, chambers: int) -> np.ndarray:
    """The code of each chamber's duration, from one duration or from one for each chamber."""
    row = (times,) * chambers if isinstance(times, Duration) else times
    if len(row) != chambers or not all(isinstance(entry, Duration) for entry in row):
        rule = f"must be one duration, or a list of one for each of the {chambers} chambers"
        shown = reprlib.repr(_dump_durations(row))[:60]
        raise ValueError(f"{name}: {rule}, got a list of {len(row)}: {shown}")
    return np.array([entry.code for entry in row])


class ClusterTool(Production):
    """Five chambers that wear by operation make three products in a fixed sequence of lots."""

    paper = "Celen (2016), chapter 3"
    orders_lots: ClassVar[bool] = False
    """Whether the agent chooses the product of each lot."""

    goal: Array = Field(default=cast(Any, 67))
    """Good wafers wanted: one number, or one for each product."""
    max_wafers: Count = Field(default=5, le=1000)
    """How many wafers may be inside at once."""
    mission_time: Positive | None = None
    """The minute at which the episode ends, even with wafers unfinished."""
    pm_time: Durations = CELEN["chapter_3_pm_time"]
    """Minutes of a PM: a duration, one for each chamber, or such a list for each condition reached."""
    cm_time: Durations = CELEN["chapter_3_cm_time"]
    """Minutes of a repair after failure: a duration, or one for each chamber."""
    cheap_hours: tuple[Hour, Hour] | None = None
    """The hours of the day from which and until which a repair begins at the cheap price."""
    cheap_pm_cost: NonNegative = 20
    """The cost of a PM begun in the cheap hours."""
    cheap_cm_cost: NonNegative = 100
    """The cost of a repair after a failure in the cheap hours."""

    @model_validator(mode="before")
    @classmethod
    def _goal_by_name(cls, values: Any) -> Any:
        """Turn goals that are given by product name into a list."""
        if not isinstance(values, dict):
            return values
        goal, products = values.get("goal"), values.get("products", CELEN["products"])
        if not isinstance(goal, dict) or not isinstance(products, dict):
            return values
        for name in goal:
            if name not in products:
                raise ValueError(f"goal: {unknown('product', name, [str(key) for key in products])}")
        return values | {"goal": [goal.get(name, 0) for name in products]}

    @model_validator(mode="after")
    def _check_tool(self) -> Self:
        require_shape("goal", self.goal, (), (len(self.products),))
        if self.goal.min() < 0:
            raise ValueError(f"goal: must be 0 or more, got {self.goal.min():g}")
        if self.cheap_hours and not self._cheap_minutes():
            raise ValueError(f"cheap_hours: must be two different hours, or None, got {self.cheap_hours}")
        self.repair_times()  # Raises if the lists have the wrong lengths.
        return self

    def _cheap_minutes(self) -> float:
        """The length of the cheap hours, which may run over midnight."""
        if not self.cheap_hours:
            return 0.0
        begins, ends = self.cheap_hours
        if ends - begins == 24:
            return DAY
        return (ends - begins) % 24 * 60

    def repair_times(self) -> np.ndarray:
        """Return duration codes by chamber: a PM's for each working condition reached, then a CM's.

        Raises:
            ValueError: If a list in `pm_time` or `cm_time` does not have an entry for each chamber.
        """
        chambers, times = self.chamber_count, self.pm_time
        by_condition = isinstance(times, tuple) and times and all(isinstance(row, tuple) for row in times)
        given_rows = times if by_condition else [times]
        given = [_duration_codes("pm_time", row, chambers) for row in given_rows]
        # The last row serves all later conditions.
        pm_codes = [given[min(reached, len(given) - 1)] for reached in range(self.conditions - 1)]
        cm_codes = _duration_codes("cm_time", self.cm_time, chambers)
        return np.stack([*pm_codes, cm_codes], axis=1)

    @property
    def action_count(self) -> int:
        """The number of actions: runs, PMs, waiting, and a lot of each product if the agent orders them."""
        lot_actions = len(self.products) if self.orders_lots else 0
        return super().action_count + 1 + lot_actions

    def _goals(self) -> np.ndarray:
        return np.broadcast_to(self.goal, len(self.products))

    def _model_fields(self) -> dict[str, Any]:
        return super()._model_fields() | {
            "repair_times": self.repair_times(),
            "orders_lots": self.orders_lots,
            "max_wafers": self.max_wafers,
            "mission_time": self.mission_time or np.inf,
            "cheap_pm_cost": self.cheap_pm_cost,
            "cheap_cm_cost": self.cheap_cm_cost,
            "cheap_from": 60 * self.cheap_hours[0] if self.cheap_hours else 0.0,
            "cheap_minutes": self._cheap_minutes(),
        }

    def _block_widths(self) -> dict[str, int]:
        widths = super()._block_widths()
        widths |= dict.fromkeys(("able", "busy", "repairing"), self.chamber_count)
        widths |= {"wait_open": 1, "waiting": 1, "slack": len(self.products)}
        if self.mission_time:
            widths["time"] = 1
        if self.cheap_hours:
            widths |= {"cheap": 1, "period_left": 1}
        if self.orders_lots:
            del widths["next_lot"]
            widths |= {"choosing": 1, "lots_left": len(self.products)}
        return widths


class ClusterToolShifts(ClusterTool):
    """The cluster tool with cheap repairs at night, where the agent also orders the lots."""

    paper = "Celen (2016), chapter 4"
    orders_lots = True

    goal: Array = Field(default=cast(Any, 85))
    """Good wafers wanted: one number, or one for each product."""
    pm_time: Durations = CELEN["chapter_4_pm_time"]
    """Minutes of a PM: a duration, one for each chamber, or such a list for each condition reached."""
    cm_time: Durations = CELEN["chapter_4_cm_time"]
    """Minutes of a repair after failure: a duration, or one for each chamber."""
    cheap_hours: tuple[Hour, Hour] | None = (20, 8)
    """The hours of the day from which and until which a repair begins at the cheap price."""


class HiddenClusterTool(Sensed, ClusterToolShifts):
    """The cluster tool with night repairs and lot ordering, and conditions hidden behind noisy symbols."""

    paper = "Celen (2016), chapter 5"

    @model_validator(mode="after")
    def _check_no_leak(self) -> Self:
        pm_times = self.repair_times()[:, :-1]
        if (pm_times != pm_times[:, :1]).any():
            raise ValueError(
                "pm_time: must be one duration, or one for each chamber, got a list for each condition "
                "reached, which would give the hidden condition away"
            )
        return self


class ClusterToolV1(ClusterTool):
    """Five chambers that wear by operation make three products in a fixed sequence, by a deadline."""

    mission_time: Positive | None = MISSION_TIME
    """The minute at which the episode ends, even with wafers unfinished."""


class ClusterToolShiftsV1(ClusterToolShifts):
    """The cluster tool with a deadline and cheap repairs at night, where the agent also orders the lots."""

    mission_time: Positive | None = MISSION_TIME
    """The minute at which the episode ends, even with wafers unfinished."""


class HiddenClusterToolV1(HiddenClusterTool):
    """The cluster tool with a deadline, night repairs and lot ordering, and hidden conditions."""

    mission_time: Positive | None = MISSION_TIME
    """The minute at which the episode ends, even with wafers unfinished."""

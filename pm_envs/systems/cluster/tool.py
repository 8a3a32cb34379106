"""The full cluster tool of Celen (2016), chapters 3 to 5."""

import reprlib
from typing import Annotated, Any, ClassVar, Self, cast

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from pm_envs.core.durations import Duration
from pm_envs.core.parameters import Array, Count, NonNegative, Positive, require_shape, unknown
from pm_envs.systems.cluster.process import CELEN, Production, Sensed
from pm_envs.systems.cluster.state import DAY


def _durations(given: Any, depth: int = 0) -> Any:
    if isinstance(given, np.ndarray):
        given = given.tolist()
    if isinstance(given, list | tuple) and depth < 2:
        return tuple(_durations(entry, depth + 1) for entry in given)
    return Duration.checked(given)


def _plain(times: Any) -> Any:
    return [_plain(entry) for entry in times] if isinstance(times, tuple) else times.model_dump()


Durations = Annotated[Any, PlainValidator(lambda given: _durations(given)), PlainSerializer(_plain)]
Hour = Annotated[NonNegative, Field(le=24)]


def _codes(name: str, times: Any, chambers: int) -> np.ndarray:
    """One duration's code for each chamber."""
    row = (times,) * chambers if isinstance(times, Duration) else times
    if len(row) != chambers or not all(isinstance(entry, Duration) for entry in row):
        rule = f"must be one duration, or a list of one for each of the {chambers} chambers"
        raise ValueError(f"{name}: {rule}, got a list of {len(row)}: {reprlib.repr(_plain(row))[:60]}")
    return np.array([entry.code for entry in row])


class ClusterTool(Production):
    """Five chambers that wear by operation make three products in a fixed sequence of lots."""

    paper = "Celen (2016), chapter 3"
    orders_lots: ClassVar[bool] = False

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
        goal = values.get("goal") if isinstance(values, dict) else None
        products = values.get("products", CELEN["products"]) if isinstance(goal, dict) else None
        if not isinstance(goal, dict) or not isinstance(products, dict):
            return values
        for name in goal.keys() - products.keys():
            raise ValueError(f"goal: {unknown('product', name, [str(key) for key in products])}")
        return values | {"goal": [goal.get(name, 0) for name in products]}

    @model_validator(mode="after")
    def _check_tool(self) -> Self:
        require_shape("goal", self.goal, (), (len(self.products),))
        if self.goal.min() < 0:
            raise ValueError(f"goal: must be 0 or more, got {self.goal.min():g}")
        if self.cheap_hours and not self._cheap_minutes():
            raise ValueError(f"cheap_hours: must be two different hours, or None, got {self.cheap_hours}")
        self.repair_times()
        return self

    def _cheap_minutes(self) -> float:
        begins, ends = self.cheap_hours or (0.0, 0.0)
        return DAY if ends - begins == 24 else (ends - begins) % 24 * 60

    def repair_times(self) -> np.ndarray:
        """Duration codes by chamber: a PM's for each condition reached, then a CM's."""
        n, times = len(self.chambers), self.pm_time
        by_condition = isinstance(times, tuple) and times and all(isinstance(row, tuple) for row in times)
        rows = [_codes("pm_time", row, n) for row in (times if by_condition else [times])]
        rows = [rows[min(reached, len(rows) - 1)] for reached in range(self.conditions - 1)]
        return np.stack([*rows, _codes("cm_time", self.cm_time, n)], axis=1)

    @property
    def action_count(self) -> int:
        return 2 * len(self.chambers) + 1 + self.orders_lots * len(self.products)

    def _settings(self) -> dict[str, Any]:
        return super()._settings() | {
            "goals": np.broadcast_to(self.goal, len(self.products)),
            "repair_times": self.repair_times(),
            "orders_lots": self.orders_lots,
            "max_wafers": self.max_wafers,
            "mission_time": self.mission_time or np.inf,
            "cheap_pm_cost": self.cheap_pm_cost,
            "cheap_cm_cost": self.cheap_cm_cost,
            "cheap_from": 60 * self.cheap_hours[0] if self.cheap_hours else 0.0,
            "cheap_minutes": self._cheap_minutes(),
        }

    def _blocks(self) -> dict[str, int]:
        products = len(self.products)
        blocks = super()._blocks() | dict.fromkeys(("able", "busy", "repairing"), len(self.chambers))
        blocks |= {"wait_open": 1, "waiting": 1, "slack": products, "time": int(bool(self.mission_time))}
        if self.cheap_hours:
            blocks |= {"cheap": 1, "period_left": 1}
        if self.orders_lots:
            blocks |= {"next_lot": 0, "choosing": 1, "lots_left": products}
        return blocks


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
        times = self.repair_times()[:, :-1]
        if (times != times[:, :1]).any():
            raise ValueError(
                "pm_time: must be one duration, or one for each chamber, got a list for each condition "
                "reached, which would give the hidden condition away"
            )
        return self

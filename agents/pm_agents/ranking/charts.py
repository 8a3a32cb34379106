"""The geometry of the page's charts. The template draws them as SVG, which stays sharp and small."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from pm_agents.ranking.store import Record
from pm_agents.ranking.tables import percent

LEFT, RIGHT, TOP, BOTTOM = 62, 378, 10, 214  # The edges of the plot, in a picture of 400 by 256.
MARKS_ON_A_CURVE, MOST_LOG_TICKS = 20, 8
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7b52ab", "#8c6d31")
_GREY = "#6b7280"
_DASHES = ("7 4", "2 3", "12 3 2 3", "4 7", "14 6", "1 6", "7 3 2 3 2 3")

Scale = Callable[[float], float]
"""From a value to its coordinate in the picture."""
Ticks = list[tuple[float, str]]
"""The coordinate and the text of each tick."""


@dataclass
class Line:
    """One entrant in a chart. `dashes`, `points` and `band` are values of SVG attributes."""

    name: str
    figure: str
    """Shown beside the name."""
    colour: str
    dashes: str
    points: str = ""
    band: str = ""
    marks: Sequence[tuple[float, float, str]] = ()
    """The coordinates of each dot, and its tooltip."""


@dataclass
class Chart:
    """The axes and the lines of one picture."""

    x_label: str
    y_label: str
    x_ticks: Ticks
    y_ticks: Ticks
    lines: list[Line] = field(default_factory=list)

    def add_line(self, row: Record, figure: str, palette: Mapping[str, str], dashed: bool) -> Line:
        """Add a line with no points yet, in the entrant's colour, and return it."""
        dashed_so_far = sum(1 for line in self.lines if line.dashes)
        dashes = _DASHES[dashed_so_far % len(_DASHES)] if dashed else ""
        colour = _GREY if row["kind"] == "baseline" else palette.get(row["entrant"], _GREY)
        line = Line(row["entrant"], figure, colour, dashes)
        self.lines.append(line)
        return line


def colours(report: Record) -> dict[str, str]:
    """One colour for each entrant, the same in every chart. Built-in policies get none, and are grey."""
    rows = [row for environment in report["environments"] for row in environment["entrants"]]
    ours = {row["entrant"] for row in rows if row["kind"] == "algorithm"}
    users = {row["entrant"] for row in rows if row["kind"] in ("trainer", "policy")}
    return {name: _COLOURS[place % len(_COLOURS)] for place, name in enumerate(sorted(ours) + sorted(users))}


def learning_curves(environment: Record, palette: Mapping[str, str]) -> Chart | None:
    """The gap against the steps, or None if no entrant has a curve. A fixed policy is a level line."""
    rows = [row for row in environment["entrants"] if row.get("curve") or row.get("gap") is not None]
    learners = [row for row in rows if row["curve"]]
    if not learners:
        return None
    gaps = [gap for row in learners for gap in row["curve"]["low"] + row["curve"]["high"]]
    gaps += [row["gap"] for row in rows if not row["curve"]]
    y_of, y_ticks = _gap_axis(gaps)
    x_of, x_ticks = _steps_axis(max(row["curve"]["steps"][-1] for row in learners))
    y_label = "exact gap" if all(row["exact"] for row in learners) else "simulated gap"

    chart = Chart("steps", y_label, x_ticks, y_ticks)
    for row in rows:
        line = chart.add_line(row, percent(row["gap"]), palette, dashed=not row["curve"])
        if row["curve"]:
            _trace_curve(line, row["curve"], x_of, y_of)
        else:
            line.points = _points([LEFT, RIGHT], [row["gap"], row["gap"]], y_of)
    return chart


def _trace_curve(line: Line, curve: Record, x_of: Scale, y_of: Scale) -> None:
    xs = [x_of(steps) for steps in curve["steps"]]
    line.points = _points(xs, curve["median"], y_of)
    line.band = _band(xs, curve["low"], curve["high"], y_of)
    marks = [
        (x_of(steps), y_of(gap), f"{percent(gap)} at {steps:,} steps")
        for steps, gap in zip(curve["steps"], curve["median"], strict=True)
    ]
    stride = max(len(marks) // MARKS_ON_A_CURVE, 1)
    line.marks = marks[::-stride]  # From the end, so that the final score has one.


def profiles(report: Record, ranking: Record, palette: Mapping[str, str]) -> Chart:
    """The share of each entrant's runs that reach a score, against that score."""
    thresholds = report["thresholds"]
    x_of, y_of = _scale(0, len(thresholds) - 1, LEFT, RIGHT), _scale(0, 1, BOTTOM, TOP)
    xs = [x_of(place) for place in range(len(thresholds))]
    x_ticks = [(x, f"{threshold:g}") for x, threshold in zip(xs, thresholds, strict=True)][::10]
    y_ticks = [(y_of(share), f"{share:.0%}") for share in (0, 0.25, 0.5, 0.75, 1)]

    chart = Chart("score", "runs that reach it", x_ticks, y_ticks)
    for row in ranking["entrants"]:
        line = chart.add_line(row, "", palette, dashed=row["kind"] == "baseline")
        line.points = _points(xs, row["profile"], y_of)
        if row["profile_interval"]:
            low, high = row["profile_interval"]
            line.band = _band(xs, low, high, y_of)
    return chart


def _steps_axis(most_steps: int) -> tuple[Scale, Ticks]:
    end = max(most_steps, 1)
    x_of = _scale(0, end, LEFT, RIGHT)
    whole_ticks = [steps for steps in _round_ticks(0, end) if steps <= end and steps % 1 == 0]
    return x_of, [(x_of(steps), _abbreviated(steps)) for steps in whole_ticks]


def _gap_axis(gaps: Sequence[float]) -> tuple[Scale, Ticks]:
    """Linear where the gaps span at most a factor of ten, and logarithmic otherwise."""
    low, high = round(min(gaps), 7), round(max(gaps), 7)
    linear_below = 1e-4 if low > -1e-4 else 1e-2
    largest_size, smallest_size = max(high, -low), max(low, -high, linear_below)
    if largest_size <= 10 * smallest_size:
        ticks = _round_ticks(low, max(high, low + abs(low) / 20 + 1e-5))
        y_of = _scale(ticks[0], ticks[-1], BOTTOM, TOP)
    else:
        y_of, ticks = _logarithmic_axis(low, high, linear_below)
    return y_of, [(y_of(tick), f"{round(100 * tick, 6):zg}%") for tick in ticks]


def _logarithmic_axis(low: float, high: float, linear_below: float) -> tuple[Scale, list[float]]:
    """An axis that is linear near 0, since a gap can be 0 or below, and has a tick at powers of ten."""

    def decade_of(gap: float) -> float:
        size = abs(gap) / linear_below
        return math.copysign(size if size <= 1 else 1 + math.log10(size), gap)

    def gap_at(decade: int) -> float:
        return math.copysign(linear_below * 10.0 ** (abs(decade) - 1), decade) if decade else 0.0

    first, last = math.floor(decade_of(low)), math.ceil(decade_of(high))
    y_of_decade = _scale(first, last, BOTTOM, TOP)
    decades = range(first, last + 1, math.ceil((last - first) / MOST_LOG_TICKS))
    return lambda gap: y_of_decade(decade_of(gap)), [gap_at(decade) for decade in decades]


def _round_ticks(low: float, high: float) -> list[float]:
    """About five round numbers that span the range."""
    least_step = (high - low) / 5
    power = 10.0 ** math.floor(math.log10(least_step))
    step = next(size * power for size in (1, 2, 5, 10, 20) if size * power >= least_step)
    return [place * step for place in range(math.floor(low / step), math.ceil(high / step) + 1)]


def _scale(low: float, high: float, start: float, end: float) -> Scale:
    return lambda value: round(start + (value - low) / (high - low) * (end - start), 1)


def _points(xs: list[float], values: list[float], y_of: Scale) -> str:
    return " ".join(f"{x:g},{y_of(value):g}" for x, value in zip(xs, values, strict=True))


def _band(xs: list[float], low: list[float], high: list[float], y_of: Scale) -> str:
    """A polygon that goes out along the low values and back along the high ones."""
    return _points(xs + xs[::-1], low + high[::-1], y_of)


def _abbreviated(count: float) -> str:
    for size, letter in [(1e9, "G"), (1e6, "M"), (1e3, "k")]:
        if count >= size:
            return f"{count / size:g}{letter}"
    return f"{count:g}"

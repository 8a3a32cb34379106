"""The geometry of the page's charts. The template draws them as SVG, which stays sharp and small."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import cycle

from pm_agents.ranking.reporting.instances import InstanceSummary
from pm_agents.ranking.reporting.rankings import LeaderboardRanking
from pm_agents.ranking.reporting.report import Report
from pm_agents.ranking.reporting.statistics import THRESHOLDS
from pm_agents.ranking.reporting.suite_rankings import BenchmarkRanking
from pm_agents.ranking.reporting.suite_tables import lines_by_budget, part_label, remark, shown_parts
from pm_agents.ranking.reporting.tables import budget_suffix, number, percent

LEFT, RIGHT, TOP, BOTTOM = 62, 378, 10, 214  # The edges of the plot, in a picture of 400 by 256.
MARGIN = 16  # Between an edge and the nearest budget.
MARKS_ON_A_CURVE, MOST_LOG_TICKS = 20, 8
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7b52ab", "#8c6d31")
_DASHES = ("7 4", "2 3", "12 3 2 3", "4 7", "14 6", "1 6", "7 3 2 3 2 3")

Scale = Callable[[float], float]
"""From a value to its coordinate in the picture."""
Ticks = list[tuple[float, str]]
"""The coordinate and the text of each tick."""


@dataclass
class Stroke:
    """One entrant in a chart. `dashes`, `points` and `band` are values of SVG attributes."""

    name: str
    figure: str
    """Shown beside the name."""
    points: str = ""
    band: str = ""
    dashes: str = ""
    marks: list[tuple[float, float, str]] = field(default_factory=list)
    """The coordinates of each dot, and its tooltip."""
    bars: list[tuple[float, ...]] = field(default_factory=list)
    """The x coordinate of each interval, and the y coordinates of its ends."""


@dataclass
class Chart:
    """The axes and the lines of one picture."""

    x_label: str
    y_label: str
    x_ticks: Ticks
    y_ticks: Ticks
    lines: list[Stroke]


def colours(report: Report) -> dict[str, str]:
    """One colour for each entrant, the same in every chart. Built-in policies get none, and are grey."""
    rows = [row for summary in report.environments for row in summary.entrants if row.kind != "baseline"]
    rows.sort(key=lambda row: (row.kind != "algorithm", row.entrant))
    names = [row.entrant for row in rows]
    if report.benchmark:
        names += sorted(line.entrant for line in report.benchmark.ranking if line.budgets)
    return dict(zip(dict.fromkeys(names), cycle(_COLOURS)))


def score_by_budget(benchmark: BenchmarkRanking) -> Chart | None:
    """The IQM against the budget, on the part that has most of them. A fixed policy is a level line."""
    parts = [(part, lines_by_budget(benchmark, part)) for part in shown_parts(benchmark)]
    part, by_entrant = max(parts, key=lambda pair: sum(map(len, pair[1].values())))
    scores = [line.iqm for lines in by_entrant.values() for line in lines.values() if line.iqm is not None]
    if not scores:
        return None
    x_of, x_ticks = _budget_axis([ranked.budget for ranked in benchmark.by_budget if ranked.budget])
    y_of, y_ticks = _score_axis(scores)

    strokes, dashes = [], cycle(_DASHES)
    for name, lines in by_entrant.items():
        iqms = {budget: line.iqm for budget, line in lines.items() if line.iqm is not None}
        stroke = Stroke(name, remark(lines.values()), _points([*map(x_of, iqms)], [*iqms.values()], y_of))
        for budget, iqm in iqms.items():
            if lines[budget].budgets:
                stroke.marks.append((x_of(budget), y_of(iqm), f"{number(iqm, 'z.4f')} at {budget:,} steps"))
                if ends := lines[budget].iqm_interval:
                    stroke.bars.append((x_of(budget), *map(y_of, ends)))
        stroke.dashes = "" if stroke.marks else next(dashes)
        strokes.append(stroke)
    return Chart("budget in steps", f"IQM score on {part_label(part)}", x_ticks, y_ticks, strokes)


def learning_curves(report: Report, summary: InstanceSummary) -> Chart | None:
    """The gap against the steps, or None if no entrant has a curve. A fixed policy is a level line."""
    rows = [row for row in summary.entrants if row.curve or math.isfinite(row.gap)]
    if not any(row.curve for row in rows):
        return None
    gaps = [gap for row in rows for gap in (row.curve.low + row.curve.high if row.curve else [row.gap])]
    y_of, y_ticks = _gap_axis(gaps)
    x_of, x_ticks = _steps_axis(max(row.curve.steps[-1] for row in rows if row.curve))

    lines, dashes = [], cycle(_DASHES)
    for row in rows:
        line = Stroke(row.entrant, percent(row.gap) + budget_suffix(report, row.budget))
        if curve := row.curve:
            xs = [x_of(steps) for steps in curve.steps]
            line.points, line.band = _points(xs, curve.median, y_of), _band(xs, curve.low, curve.high, y_of)
            points = zip(curve.steps, curve.median, strict=True)
            marks = [(x_of(steps), y_of(gap), f"{percent(gap)} at {steps:,} steps") for steps, gap in points]
            line.marks = marks[:: -max(len(marks) // MARKS_ON_A_CURVE, 1)]  # So the final score has one.
        else:
            line.points, line.dashes = _points([LEFT, RIGHT], [row.gap, row.gap], y_of), next(dashes)
        lines.append(line)
    is_exact = all(row.exact for row in rows if row.curve)
    return Chart("steps", "exact gap" if is_exact else "simulated gap", x_ticks, y_ticks, lines)


def profiles(ranking: LeaderboardRanking) -> Chart:
    """The share of each entrant's runs that reach a score, against that score."""
    x_of, y_of = _scale(0, len(THRESHOLDS) - 1, LEFT, RIGHT), _scale(0, 1, BOTTOM, TOP)
    xs = [x_of(place) for place in range(len(THRESHOLDS))]
    x_ticks = [(x, f"{threshold:g}") for x, threshold in zip(xs, THRESHOLDS, strict=True)][::10]
    y_ticks = [(y_of(share), f"{share:.0%}") for share in (0, 0.25, 0.5, 0.75, 1)]

    lines, dashes = [], cycle(_DASHES)
    for each in ranking.entrants:
        ends = each.profile_interval
        line = Stroke(each.entrant, "", _points(xs, each.profile, y_of))
        line.band = _band(xs, ends[0], ends[1], y_of) if ends else ""
        line.dashes = next(dashes) if each.kind == "baseline" else ""
        lines.append(line)
    return Chart("score", "runs that reach it", x_ticks, y_ticks, lines)


def _steps_axis(most_steps: int) -> tuple[Scale, Ticks]:
    end = max(most_steps, 1)
    x_of = _scale(0, end, LEFT, RIGHT)
    whole_ticks = [steps for steps in _round_ticks(0, end) if steps <= end and steps % 1 == 0]
    return x_of, [(x_of(steps), _abbreviated(steps)) for steps in whole_ticks]


def _budget_axis(budgets: Sequence[int]) -> tuple[Scale, Ticks]:
    x_of_logarithm = _scale(math.log(budgets[0]), math.log(budgets[-1]), LEFT + MARGIN, RIGHT - MARGIN)

    def x_of(budget: float) -> float:
        return x_of_logarithm(math.log(budget))

    return x_of, [(x_of(budget), _abbreviated(budget)) for budget in budgets]


def _score_axis(scores: Sequence[float]) -> tuple[Scale, Ticks]:
    """Logarithmic in the shortfall from 1, where good agents differ. What passes an end is drawn there."""
    finite = [1 - score for score in scores if math.isfinite(score)]
    y_of_shortfall, shortfalls = _logarithmic_axis(0, max([0.1, *finite]), linear_below=1e-3)

    def y_of(score: float) -> float:
        return round(TOP + BOTTOM - min(max(y_of_shortfall(1 - score), TOP), BOTTOM), 1)

    return y_of, [(y_of(1 - shortfall), f"{1 - shortfall:zg}") for shortfall in shortfalls]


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

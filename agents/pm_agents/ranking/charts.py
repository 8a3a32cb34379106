"""The geometry of the page's charts. The template draws them as SVG, which stays sharp and small."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from pm_agents.ranking.store import Record
from pm_agents.ranking.tables import percent

LEFT, RIGHT, TOP, BOTTOM = 62, 378, 10, 214  # Of the plot, in a picture of 400 by 256.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7b52ab", "#8c6d31")
_DASHES = ("7 4", "2 3", "12 3 2 3", "4 7", "14 6", "1 6", "7 3 2 3 2 3")
Scale = Callable[[float], float]
Ticks = list[tuple[float, str]]


@dataclass
class Line:
    name: str
    figure: str
    """Shown beside the name."""
    colour: str
    dashes: str
    points: str
    band: str = ""
    marks: Sequence[tuple[float, float, str]] = ()


@dataclass
class Chart:
    x_label: str
    y_label: str
    x_ticks: Ticks
    y_ticks: Ticks
    lines: list[Line] = field(default_factory=list)


def colours(report: Record) -> dict[str, str]:
    """One colour an entrant, the same in every chart. Built-in policies are grey."""
    rows = [row for environment in report["environments"] for row in environment["entrants"]]
    names = sorted(
        {(row["kind"] != "algorithm", row["entrant"]) for row in rows if row["kind"] != "baseline"}
    )
    return {name: _COLOURS[place % len(_COLOURS)] for place, (_, name) in enumerate(names)}


def learning_curves(environment: Record, palette: Mapping[str, str]) -> Chart | None:
    rows = [row for row in environment["entrants"] if row.get("curve") or row.get("gap") is not None]
    curves = [row["curve"] for row in rows if row["curve"]]
    if not curves:
        return None
    gaps = [gap for curve in curves for gap in curve["low"] + curve["high"]]
    y, y_ticks = _gap_axis(gaps + [row["gap"] for row in rows if not row["curve"]])
    last = max(max(curve["steps"][-1] for curve in curves), 1)
    x = _scale(0, last, LEFT, RIGHT)
    x_ticks = [
        (x(steps), _brief(steps)) for steps in _round_ticks(0, last) if steps <= last and steps % 1 == 0
    ]
    exact = all(row["exact"] for row in rows if row["curve"])
    chart = Chart("steps", "exact gap" if exact else "simulated gap", x_ticks, y_ticks)
    for row in rows:
        line = _line(chart, row, percent(row["gap"]), palette, dashed=not row["curve"])
        if curve := row["curve"]:
            xs, middle, low, high = (
                [*map(x, curve["steps"])],
                *([*map(y, curve[k])] for k in ("median", "low", "high")),
            )
            tips = [
                f"{percent(gap)} at {n:,} steps"
                for n, gap in zip(curve["steps"], curve["median"], strict=True)
            ]
            line.points, line.band = _points(xs, middle), _points(xs + xs[::-1], low + high[::-1])
            line.marks = list(zip(xs, middle, tips, strict=True))[:: -max(len(xs) // 20, 1)]
        else:
            line.points = _points([LEFT, RIGHT], [y(row["gap"])] * 2)
    return chart


def profiles(report: Record, ranking: Record, palette: Mapping[str, str]) -> Chart:
    thresholds = report["thresholds"]
    x, y = _scale(0, len(thresholds) - 1, LEFT, RIGHT), _scale(0, 1, BOTTOM, TOP)
    xs = [*map(x, range(len(thresholds)))]
    x_ticks = [(place, f"{least:g}") for place, least in zip(xs, thresholds, strict=True)][::10]
    y_ticks = [(y(share), f"{share:.0%}") for share in (0, 0.25, 0.5, 0.75, 1)]
    chart = Chart("score", "runs that reach it", x_ticks, y_ticks)
    for row in ranking["entrants"]:
        line = _line(chart, row, "", palette, dashed=row["kind"] == "baseline")
        line.points = _points(xs, [*map(y, row["profile"])])
        if row["profile_interval"]:
            low, high = row["profile_interval"]
            line.band = _points(xs + xs[::-1], [*map(y, low + high[::-1])])
    return chart


def _line(chart: Chart, row: Record, figure: str, palette: Mapping[str, str], dashed: bool) -> Line:
    dashes = _DASHES[sum(bool(line.dashes) for line in chart.lines) % len(_DASHES)] if dashed else ""
    colour = "#6b7280" if row["kind"] == "baseline" else palette.get(row["entrant"], "#6b7280")
    chart.lines.append(line := Line(row["entrant"], figure, colour, dashes, ""))
    return line


def _gap_axis(gaps: Sequence[float]) -> tuple[Scale, Ticks]:
    """Linear for a narrow range. Else logarithmic, but linear near 0, since a gap can be 0 or below."""
    low, high = round(min(gaps), 7), round(max(gaps), 7)
    unit = 1e-4 if low > -1e-4 else 1e-2
    if max(high, -low) <= 10 * max(low, -high, unit):
        ticks = _round_ticks(low, max(high, low + abs(low) / 20 + 1e-5))
        y = _scale(ticks[0], ticks[-1], BOTTOM, TOP)
    else:

        def bend(gap: float) -> float:
            return gap / unit if abs(gap) <= unit else math.copysign(1 + math.log10(abs(gap) / unit), gap)

        first, last = math.floor(bend(low)), math.ceil(bend(high))
        places = range(first, last + 1, math.ceil((last - first) / 8))
        ticks = [float(np.sign(place)) * unit * 10.0 ** (abs(place) - 1) for place in places]
        straight = _scale(first, last, BOTTOM, TOP)

        def y(gap: float) -> float:
            return straight(bend(gap))

    return y, [(y(tick), f"{round(100 * tick, 6) + 0.0:g}%") for tick in ticks]


def _round_ticks(low: float, high: float) -> list[float]:
    """About five round numbers that span the range."""
    power = 10.0 ** math.floor(math.log10((high - low) / 5))
    step = next(size * power for size in (1, 2, 5, 10, 20) if size * power >= (high - low) / 5)
    return [place * step for place in range(math.floor(low / step), math.ceil(high / step) + 1)]


def _scale(low: float, high: float, start: float, end: float) -> Scale:
    return lambda value: round(start + (value - low) / (high - low) * (end - start), 1)


def _points(xs: Sequence[float], ys: Sequence[float]) -> str:
    return " ".join(f"{x:g},{y:g}" for x, y in zip(xs, ys, strict=True))


def _brief(count: float) -> str:
    size, letter = next(
        (s, t) for s, t in ((1e9, "G"), (1e6, "M"), (1e3, "k"), (1, "")) if count >= s or s == 1
    )
    return f"{count / size:g}{letter}"

"""Observations: named blocks of numbers in [0, 1], none of which reads a hidden condition."""

from typing import NamedTuple

import numpy as np

from pm_envs.core.compiled import in_place, part
from pm_envs.systems.cluster.chambers import pm_open, since_cheap
from pm_envs.systems.cluster.state import (
    DAY,
    EXACT,
    IDLE,
    LAST_SYMBOL,
    NEW_LOT,
    OFFER,
    PAPER,
    RUN,
    Model,
    State,
)

BLOCKS = (
    *("step", "price", "run_open", "pm_open", "scrap_loss", "failure_risk", "condition", "pm_streak"),
    *("able", "busy", "repairing", "wait_open", "waiting", "progress", "lot_left", "next_lot", "choosing"),
    *("lots_left", "slack", "cheap", "period_left", "time", "paper_belief", "reading"),
    *("symbol", "finished", "scrapped", "failed", "operation"),
)
_STARTS = np.dtype([(name, "i8") for name in BLOCKS])


class View(NamedTuple):
    """What `fill` needs besides the model."""

    starts: np.ndarray  # One record: the first column of each block, or -1.
    risks: np.ndarray  # (step, chamber, working condition, scrap loss or failure risk), scaled to [0, 1].
    top_price: float


def layout_of(widths: dict[str, int]) -> dict[str, slice]:
    """The columns of each block that has a width."""
    names = sorted((name for name in widths if widths[name]), key=BLOCKS.index)
    ends = np.cumsum([widths[name] for name in names]).tolist()
    return {name: slice(end - widths[name], end) for name, end in zip(names, ends, strict=True)}


def view_of(model: Model, layout: dict[str, slice]) -> View:
    starts = np.array([tuple(layout[name].start if name in layout else -1 for name in BLOCKS)], _STARTS)
    operations, prices = model.steps["operation"], model.steps["price"]
    able = model.steps["able"][:, None] >> np.arange(model.yields.shape[1]) & 1
    loss = prices[:, None, None] * (1 - model.yields[operations, :, :-1])
    risks = np.stack([loss, model.moves[operations, :, :-1, -1]], axis=-1) * able[..., None, None]
    top = risks.max(axis=(0, 1, 2))
    return View(starts, np.ascontiguousarray(risks / np.where(top > 0, top, 1)), float(prices.max()) or 1.0)


@part
def _offer(m: Model, s: State, i: int, view: View, row: np.ndarray) -> None:
    """The offered wafer, and what each chamber would risk by running it."""
    at, tool = view.starts[0], s.tools[i]
    wafer = s.wafers[i, tool.offered]
    row[at.step + wafer.step] = 1.0
    if at.price >= 0:
        row[at.price] = m.steps[wafer.step].price / view.top_price
    f = EXACT if at.condition >= 0 else LAST_SYMBOL
    for c in range(s.chambers.shape[1]):
        if wafer.able >> c & 1:
            loss = risk = 0.0
            for x in range(s.beliefs.shape[3]):
                loss += s.beliefs[i, f, c, x] * view.risks[wafer.step, c, x, 0]
                risk += s.beliefs[i, f, c, x] * view.risks[wafer.step, c, x, 1]
            row[at.scrap_loss + c], row[at.failure_risk + c] = loss, risk
            if at.able >= 0:
                row[at.able + c] = 1.0
            if tool.idle >> c & 1:
                row[at.run_open + c], row[at.pm_open + c] = 1.0, pm_open(m, s, i, c)
    if at.wait_open >= 0:
        row[at.wait_open] = tool.under_way > 0


@part
def _chamber(m: Model, s: State, i: int, c: int, view: View, row: np.ndarray) -> None:
    at, chamber, working = view.starts[0], s.chambers[i, c], s.beliefs.shape[3]
    for x in range(working):
        if at.condition >= 0:
            row[at.condition + c * working + x] = s.beliefs[i, EXACT, c, x]
        if at.paper_belief >= 0:
            row[at.paper_belief + c * working + x] = s.beliefs[i, PAPER, c, x]
        if at.reading >= 0:
            row[at.reading + c] += s.beliefs[i, LAST_SYMBOL, c, x] * x / working
    if at.pm_streak >= 0:
        row[at.pm_streak + c] = chamber.streak / (working + 1)
    if at.busy >= 0:
        row[at.busy + c], row[at.repairing + c] = chamber.activity != IDLE, chamber.activity > RUN
    if at.symbol >= 0 and chamber.symbol >= 0:
        row[at.symbol + c * m.emissions.shape[2] + chamber.symbol] = 1.0
        row[at.finished + c], row[at.scrapped + c] = chamber.finished, chamber.scrapped
        row[at.failed + c], row[at.operation + c] = chamber.failed, (chamber.operation + 1) / len(m.moves)


@part
def _production(m: Model, s: State, i: int, view: View, row: np.ndarray) -> None:
    at, tool = view.starts[0], s.tools[i]
    if at.progress >= 0:
        row[at.progress] = tool.entered / (len(m.sequence) * m.lot_size)
        row[at.lot_left] = tool.lot_left / m.lot_size
    if at.next_lot >= 0 and tool.lots < len(m.sequence):
        row[at.next_lot + m.sequence[tool.lots]] = 1.0
    if at.choosing >= 0:
        row[at.choosing] = tool.phase == NEW_LOT
    if at.slack >= 0:
        for p in range(len(m.products)):
            tally, lots = s.tallies[i, p], max(m.products[p].lots, 1)
            spare = tally.good + tally.unfinished - m.products[p].goal
            row[at.slack + p] = max(spare, 0.0) / (lots * m.lot_size)
            if at.lots_left >= 0:
                row[at.lots_left + p] = tally.lots_left / lots
    if at.waiting >= 0:
        waiting = 0
        for w in range(tool.inside):
            waiting += s.wafers[i, w].chamber < 0
        row[at.waiting] = waiting / m.max_wafers
    if at.cheap >= 0:
        minute = since_cheap(m, tool.clock)
        cheap = minute < m.cheap_minutes
        row[at.cheap] = cheap
        row[at.period_left] = 1.0 - minute / m.cheap_minutes if cheap else (DAY - minute) / DAY
    if at.time >= 0:
        row[at.time] = tool.clock / m.mission_time


@in_place
def fill(m: Model, s: State, view: View, observations: np.ndarray) -> None:
    """Write into an array of zeros."""
    for i in range(len(observations)):
        row = observations[i]
        if s.tools[i].phase == OFFER:
            _offer(m, s, i, view, row)
        for c in range(s.chambers.shape[1]):
            _chamber(m, s, i, c, view, row)
        _production(m, s, i, view, row)

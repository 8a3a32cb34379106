"""Observations: named blocks of numbers in [0, 1], none of which reads a hidden condition.

Each system says which blocks it has. The manual's page on the cluster tool says what they mean.
"""

from typing import NamedTuple

import numpy as np

from pm_envs.core.compiled import in_place, part
from pm_envs.systems.cluster.activities import contains, is_cheap, pm_allowed, share_of_period_left
from pm_envs.systems.cluster.events import NO_CHAMBER
from pm_envs.systems.cluster.state import (
    CM,
    EXACT,
    IDLE,
    LAST_SYMBOL,
    NEW_LOT,
    OFFER,
    PAPER,
    PM,
    Model,
    State,
)

BLOCKS = (
    *("step", "price", "run_open", "pm_open", "scrap_loss", "failure_risk", "condition", "pm_streak"),
    *("able", "busy", "repairing", "wait_open", "waiting", "progress", "lot_left", "next_lot", "choosing"),
    *("lots_left", "slack", "cheap", "period_left", "time", "paper_belief", "reading"),
    *("symbol", "finished", "scrapped", "failed", "operation"),
)
"""Every block, in the order of the columns."""
ABSENT = -1  # The first column of a block that a system does not have.
SCRAP_LOSS, FAILURE_RISK = 0, 1
_FIRST_COLUMNS = np.dtype([(name, "i8") for name in BLOCKS])


class Encoding(NamedTuple):
    """What `fill` needs besides the model."""

    first_columns: np.ndarray  # One record, with a field for each block.
    risks: np.ndarray  # (step, chamber, working condition, SCRAP_LOSS or FAILURE_RISK), scaled to [0, 1].
    top_price: float


def layout_of(widths: dict[str, int]) -> dict[str, slice]:
    """Return the columns of each block, given the blocks' widths. A block of width 0 is left out."""
    layout, first = {}, 0
    for name in sorted(widths, key=BLOCKS.index):
        if widths[name]:
            layout[name] = slice(first, first + widths[name])
            first += widths[name]
    return layout


def encoding_of(model: Model, layout: dict[str, slice]) -> Encoding:
    """Work out, once, the parts of an observation that depend only on the parameters."""
    first_columns = tuple(layout[name].start if name in layout else ABSENT for name in BLOCKS)
    operations, prices = model.steps["operation"], model.steps["price"]
    scrap_loss = prices[:, None, None] * (1 - model.yields[operations, :, :-1])
    failure_risk = model.transitions[operations, :, :-1, -1]
    able = (model.steps["able"][:, None] >> np.arange(model.yields.shape[1])) & 1  # (step, chamber)
    risks = np.stack([scrap_loss, failure_risk], axis=-1) * able[..., None, None]
    largest = risks.max(axis=(0, 1, 2))
    return Encoding(
        first_columns=np.array([first_columns], _FIRST_COLUMNS),
        risks=np.ascontiguousarray(risks / np.where(largest > 0, largest, 1)),
        top_price=float(prices.max()) or 1.0,
    )


@part
def _write_offer(model: Model, state: State, copy: int, encoding: Encoding, row: np.ndarray) -> None:
    """The offered wafer, and what each chamber would risk by running it."""
    first, tool = encoding.first_columns[0], state.tools[copy]
    wafer = state.wafers[copy, tool.offered]
    row[first.step + wafer.step] = 1.0
    if first.price != ABSENT:
        row[first.price] = model.steps[wafer.step].price / encoding.top_price
    filter = LAST_SYMBOL if first.condition == ABSENT else EXACT
    for chamber in range(state.chambers.shape[1]):
        if not contains(wafer.able, chamber):
            continue
        scrap_loss = failure_risk = 0.0
        for condition in range(state.beliefs.shape[3]):
            chance = state.beliefs[copy, filter, chamber, condition]
            scrap_loss += chance * encoding.risks[wafer.step, chamber, condition, SCRAP_LOSS]
            failure_risk += chance * encoding.risks[wafer.step, chamber, condition, FAILURE_RISK]
        row[first.scrap_loss + chamber] = scrap_loss
        row[first.failure_risk + chamber] = failure_risk
        if first.able != ABSENT:
            row[first.able + chamber] = 1.0
        if contains(tool.idle, chamber):
            row[first.run_open + chamber] = 1.0
            row[first.pm_open + chamber] = pm_allowed(model, state, copy, chamber)
    if first.wait_open != ABSENT:
        row[first.wait_open] = tool.under_way > 0


@part
def _write_chamber(
    model: Model, state: State, copy: int, chamber: int, encoding: Encoding, row: np.ndarray
) -> None:
    """What is known of one chamber."""
    first, status = encoding.first_columns[0], state.chambers[copy, chamber]
    working = state.beliefs.shape[3]
    for condition in range(working):
        offset = chamber * working + condition
        if first.condition != ABSENT:
            row[first.condition + offset] = state.beliefs[copy, EXACT, chamber, condition]
        if first.paper_belief != ABSENT:
            row[first.paper_belief + offset] = state.beliefs[copy, PAPER, chamber, condition]
    if first.reading != ABSENT:
        row[first.reading + chamber] = state.wear[copy, LAST_SYMBOL, chamber] / working
    if first.pm_streak != ABSENT:
        row[first.pm_streak + chamber] = status.streak / (working + 1)
    if first.busy != ABSENT:
        row[first.busy + chamber] = status.activity != IDLE
        row[first.repairing + chamber] = status.activity == PM or status.activity == CM
    if first.symbol != ABSENT and status.symbol >= 0:
        row[first.symbol + chamber * model.emissions.shape[2] + status.symbol] = 1.0
        row[first.finished + chamber] = status.finished
        row[first.scrapped + chamber] = status.scrapped
        row[first.failed + chamber] = status.failed
        row[first.operation + chamber] = (status.operation + 1) / len(model.transitions)


@part
def _write_production(model: Model, state: State, copy: int, encoding: Encoding, row: np.ndarray) -> None:
    """The progress of the lots, and the time."""
    first, tool = encoding.first_columns[0], state.tools[copy]
    if first.progress != ABSENT:
        row[first.progress] = tool.entered / (len(model.sequence) * model.lot_size)
        row[first.lot_left] = tool.lot_left / model.lot_size
    if first.next_lot != ABSENT and tool.lots < len(model.sequence):
        row[first.next_lot + model.sequence[tool.lots]] = 1.0
    if first.choosing != ABSENT:
        row[first.choosing] = tool.phase == NEW_LOT
    if first.slack != ABSENT:
        for product in range(len(model.products)):
            tally, lots = state.tallies[copy, product], max(model.products[product].lots, 1)
            spare = tally.good + tally.unfinished - model.products[product].goal
            row[first.slack + product] = max(spare, 0.0) / (lots * model.lot_size)
            if first.lots_left != ABSENT:
                row[first.lots_left + product] = tally.lots_left / lots
    if first.waiting != ABSENT:
        waiting = 0
        for place in range(tool.inside):
            waiting += state.wafers[copy, place].chamber == NO_CHAMBER
        row[first.waiting] = waiting / model.max_wafers
    if first.cheap != ABSENT:
        row[first.cheap] = is_cheap(model, tool.clock)
        row[first.period_left] = share_of_period_left(model, tool.clock)
    if first.time != ABSENT:
        row[first.time] = tool.clock / model.mission_time


@in_place
def fill(model: Model, state: State, encoding: Encoding, observations: np.ndarray) -> None:
    """Write the observations into an array of zeros, of shape (copy, feature)."""
    for copy in range(len(observations)):
        row = observations[copy]
        if state.tools[copy].phase == OFFER:
            _write_offer(model, state, copy, encoding, row)
        for chamber in range(state.chambers.shape[1]):
            _write_chamber(model, state, copy, chamber, encoding, row)
        _write_production(model, state, copy, encoding, row)

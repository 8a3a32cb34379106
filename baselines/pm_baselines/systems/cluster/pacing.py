"""How a price-driven plan trades losses against time.

A plan that minimises losses alone would wait whenever that helps, and miss a deadline. Three *margins* hold
it to a pace:

- It waits for a busy chamber only if that saves more than the `WAIT` margin.
- It holds back any work that loses more than the `HOLD` margin, until the next event.
- It adds the `PM_EXTRA` margin to the loss of each PM.

Each margin follows from a weighted sum of four features: 1, how far the work is behind the clock, the share
of the present day or night that is left, and whether the last wafers are near. The first two margins are the
exponentials of their sums. All three are in units of a PM's mean cost.
"""

import math
from typing import NamedTuple

import numpy as np

from pm_baselines.systems.cluster.bound import mean_costs
from pm_envs.core.compiled import compiled, inlined
from pm_envs.systems.cluster.production import Production

WAIT, HOLD, PM_EXTRA = range(3)
WEIGHTS_SHAPE = (2, 3, 4)  # (regular or cheap hours, margin, feature)
BEHIND_SCALE = 20  # Being 5% of the mission behind counts as 1.
LAST_WAFERS = 5


class Pace(NamedTuple):
    """The constants of the margins. With no weights, a plan is not paced."""

    weights: np.ndarray = np.zeros((0, 0, 0))
    work_done: np.ndarray = np.zeros(0)
    """By the number of wafers that have entered, their share of all processing time."""
    unit: float = 0.0
    """The amount of money in which the margins are stated."""


def pace_of(system: Production, weights: np.ndarray, sequence: np.ndarray) -> Pace:
    """Return the pace with these weights, for this order of the lots."""
    model = system.model
    minutes = np.bincount(model.steps["product"], model.steps["minutes"])[sequence].repeat(model.lot_size)
    work_done = np.append(0, minutes.cumsum()) / minutes.sum()
    if np.isinf(model.mission_time):  # Then no time is ever gone, and the work is neither ahead nor behind.
        work_done[:] = 0
    costs = mean_costs(system)
    return Pace(weights, work_done, unit=float(costs.pm or costs.cm or model.steps["price"].max()))


@inlined
def margins(
    pace: Pace, hours: int, time_gone: float, entered: int, period_left: float
) -> tuple[float, float, float]:
    """Return the margins `WAIT`, `HOLD` and `PM_EXTRA`. Arguments that a tool does not have are 0."""
    behind = BEHIND_SCALE * (time_gone - pace.work_done[entered])
    near_end = math.exp((entered + 1 - len(pace.work_done)) / LAST_WAFERS)
    wait = _weighted_sum(pace, hours, WAIT, behind, period_left, near_end)
    hold = _weighted_sum(pace, hours, HOLD, behind, period_left, near_end)
    pm_extra = _weighted_sum(pace, hours, PM_EXTRA, behind, period_left, near_end)
    return pace.unit * math.exp(wait), pace.unit * math.exp(hold), pace.unit * pm_extra


@inlined
def _weighted_sum(
    pace: Pace, hours: int, margin: int, behind: float, period_left: float, near_end: float
) -> float:
    weights = pace.weights
    return (
        weights[hours, margin, 0]
        + weights[hours, margin, 1] * behind
        + weights[hours, margin, 2] * period_left
        + weights[hours, margin, 3] * near_end
    )


@compiled
def margins_of_batch(
    pace: Pace, hours: np.ndarray, time_gone: np.ndarray, entered: np.ndarray, period_left: np.ndarray
) -> np.ndarray:
    """Return `margins` for each of a batch, by (margin, copy)."""
    table = np.empty((3, len(hours)))
    for copy in range(len(hours)):
        table[WAIT, copy], table[HOLD, copy], table[PM_EXTRA, copy] = margins(
            pace, hours[copy], time_gone[copy], entered[copy], period_left[copy]
        )
    return table

"""A control variate that takes most of the luck out of an episode's profit.

Give each chamber condition, each wafer in progress and each good wafer a worth. Then add up, over the actions
taken, the expected reward and the expected change of worth in place of the real ones, and take off the worth
left at the end. The mean is that of the profit for any worths; with the prices of the linear programme the
noise is far smaller.
"""

from typing import NamedTuple

import numpy as np

from pm_baselines.systems.cluster.bound import mixed_costs, programme
from pm_envs.core.compiled import part
from pm_envs.systems.cluster.chambers import since_cheap
from pm_envs.systems.cluster.events import INSTANT
from pm_envs.systems.cluster.process import Production
from pm_envs.systems.cluster.state import DAY, RUN, Model, State


class Worths(NamedTuple):
    """Empty unless given. A new chamber, and a wafer before its first step, are worth 0."""

    conditions: np.ndarray = np.zeros((0, 0))  # (chamber, working condition)
    steps: np.ndarray = np.zeros(0)
    goods: np.ndarray = np.zeros(0)
    runs: np.ndarray = np.zeros((0, 0, 0))  # (step, chamber, condition): the expected gain, but for repairs.
    pms: np.ndarray = np.zeros((0, 0))


def worths_of(system: Production) -> Worths:
    m = system.model
    lp = programme(system, *mixed_costs(system, m.cheap_minutes / DAY))
    prices = dict(zip(lp.rows, lp.prices(), strict=True))
    shape = (len(system.chambers), system.conditions - 1)
    conditions = np.array([prices["condition", c, x] for c, x in np.ndindex(shape)]).reshape(shape)
    conditions = conditions - conditions[:, :1]
    steps = np.array([prices["step", k] for k in range(len(m.steps))])
    steps[m.products["first_step"]] = 0
    goods = np.array([prices["goal", p] for p in range(len(m.products))])
    wear = np.einsum("ocxy,cy->ocx", m.moves[:, :, :-1, :-1], conditions) - conditions
    passing = np.where(m.steps["last"], m.steps["price"] + goods[m.steps["product"]], np.roll(steps, -1))
    operations = m.steps["operation"]
    runs = m.yields[operations, :, :-1] * passing[:, None, None] - steps[:, None, None] + wear[operations]
    return Worths(conditions, steps, goods, np.ascontiguousarray(runs), wear[-1].copy())


@part
def expected_gain(m: Model, s: State, i: int, worths: Worths, action: int) -> float:
    """Of a run or a PM that is about to start."""
    tool, chambers = s.tools[i], s.chambers.shape[1]
    if action >= chambers:
        cost = m.cheap_pm_cost if since_cheap(m, tool.clock) < m.cheap_minutes else m.pm_cost
        return worths.pms[action - chambers, s.chambers[i, action - chambers].condition] - cost
    k, x = s.wafers[i, tool.offered].step, s.chambers[i, action].condition
    ends, risk = tool.clock + m.steps[k].minutes, m.moves[m.steps[k].operation, action, x, -1]
    if ends > m.mission_time * INSTANT:
        return 0.0
    cheap = risk > 0 and since_cheap(m, ends) < m.cheap_minutes
    return worths.runs[k, action, x] - risk * (m.cheap_cm_cost if cheap else m.cm_cost)


@part
def final_gain(m: Model, s: State, i: int, worths: Worths) -> float:
    """The penalties, and the worth that is left, both negative."""
    gain = 0.0
    for c in range(s.chambers.shape[1]):
        chamber = s.chambers[i, c]
        gain -= worths.conditions[c, chamber.reached if chamber.activity > RUN else chamber.condition]
    for w in range(s.tools[i].inside):
        gain -= worths.steps[s.wafers[i, w].step]
    for p in range(len(m.products)):
        good = s.tallies[i, p].good
        gain -= worths.goods[p] * good + m.products[p].penalty * max(m.products[p].goal - good, 0.0)
    return gain

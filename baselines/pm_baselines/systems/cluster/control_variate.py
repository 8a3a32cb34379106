"""A control variate that takes most of the noise out of an episode's profit.

As in potential-based reward shaping, give a potential to each chamber condition, each wafer in progress and
each good wafer. Then add up, over the actions taken, the expected reward and the expected change of potential
in place of the real ones, and take off the potential that is left at the end. This *adjusted profit* has the
mean of the profit for any potentials. With the prices of the linear programme its noise is far smaller.
"""

from typing import NamedTuple

import numpy as np

from pm_baselines.systems.cluster.bound import mean_costs, programme
from pm_envs.core.compiled import part
from pm_envs.systems.cluster.activities import is_cheap
from pm_envs.systems.cluster.events import SAME_INSTANT, shortfall_penalty
from pm_envs.systems.cluster.production import Production
from pm_envs.systems.cluster.state import CM, PM, Model, State


class Potentials(NamedTuple):
    """The potentials, and the expected gains that follow from them. A new chamber and a new wafer have 0."""

    conditions: np.ndarray = np.zeros((0, 0))  # (chamber, working condition)
    steps: np.ndarray = np.zeros(0)  # Of a wafer before each route step.
    good_wafers: np.ndarray = np.zeros(0)  # By product.
    run_gains: np.ndarray = np.zeros((0, 0, 0))  # (step, chamber, working condition), before repair costs.
    pm_gains: np.ndarray = np.zeros((0, 0))  # (chamber, working condition), before the PM's cost.


NO_POTENTIALS = Potentials()


def potentials_of(system: Production) -> Potentials:
    """Return the potentials that the prices of the linear programme give."""
    model = system.model
    relaxation = programme(system, mean_costs(system))
    prices = dict(zip(relaxation.rows, relaxation.prices(), strict=True))
    conditions = np.zeros((system.chamber_count, system.conditions - 1))
    for chamber, condition in np.ndindex(conditions.shape):
        conditions[chamber, condition] = prices["condition", chamber, condition]
    conditions = conditions - conditions[:, :1]
    steps = np.array([prices["step", step] for step in range(len(model.steps))])
    steps[model.products["first_step"]] = 0
    good_wafers = np.array([prices["goal", product] for product in range(len(model.products))])

    # By operation, chamber and condition. A failed chamber comes back new, whose potential is 0.
    chamber_gains = np.einsum("ocxy,cy->ocx", model.transitions[:, :, :-1, :-1], conditions) - conditions
    when_finished = model.steps["price"] + good_wafers[model.steps["product"]]
    when_passed = np.where(model.steps["last"], when_finished, np.roll(steps, -1))
    operations = model.steps["operation"]
    wafer_gains = model.yields[operations, :, :-1] * when_passed[:, None, None] - steps[:, None, None]
    return Potentials(
        conditions=conditions,
        steps=steps,
        good_wafers=good_wafers,
        run_gains=np.ascontiguousarray(wafer_gains + chamber_gains[operations]),
        pm_gains=chamber_gains[-1].copy(),
    )


@part
def expected_gain(model: Model, state: State, copy: int, potentials: Potentials, action: int) -> float:
    """Return the expected reward and change of potential of a run or a PM that is about to start."""
    tool, chamber_count = state.tools[copy], state.chambers.shape[1]
    if action >= chamber_count:
        chamber = action - chamber_count
        pm_cost = model.cheap_pm_cost if is_cheap(model, tool.clock) else model.pm_cost
        return potentials.pm_gains[chamber, state.chambers[copy, chamber].condition] - pm_cost

    chamber, step = action, state.wafers[copy, tool.offered].step
    condition = state.chambers[copy, chamber].condition
    ends = tool.clock + model.steps[step].minutes
    if ends > model.mission_time * SAME_INSTANT:  # The episode ends first, and nothing comes of the run.
        return 0.0
    risk = model.transitions[model.steps[step].operation, chamber, condition, -1]
    cm_cost = model.cheap_cm_cost if risk > 0 and is_cheap(model, ends) else model.cm_cost
    return potentials.run_gains[step, chamber, condition] - risk * cm_cost


@part
def final_gain(model: Model, state: State, copy: int, potentials: Potentials) -> float:
    """Return what the episode's end adds: minus the penalties, and minus the potential that is left."""
    gain = 0.0
    for chamber in range(state.chambers.shape[1]):
        status = state.chambers[copy, chamber]
        in_repair = status.activity == PM or status.activity == CM  # Its expected gain is already counted.
        gain -= potentials.conditions[chamber, status.reached if in_repair else status.condition]
    for place in range(state.tools[copy].inside):
        gain -= potentials.steps[state.wafers[copy, place].step]
    for product in range(len(model.products)):
        of_good_wafers = potentials.good_wafers[product] * state.tallies[copy, product].good
        gain -= of_good_wafers + shortfall_penalty(model, state, copy, product)
    return gain

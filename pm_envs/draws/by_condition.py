"""Machines whose wear is a condition that can be seen: the four buffers, and the products."""

from typing import Any

import numpy as np

from pm_envs.draws.dice import Dice
from pm_envs.systems.products.product_yield import stepwise_wear


def buffer(dice: Dice) -> dict[str, Any]:
    """Draw a Buffer-v0."""
    return _buffer(dice, conditions=dice.whole(8, 40))


def buffer_with_slow_repair(dice: Dice) -> dict[str, Any]:
    """Draw a BufferSlowRepair-v0, whose PM takes up to three times as long in the worst condition."""
    return _buffer(dice, conditions=dice.whole(6, 20), pm_slowing=dice.amount(1.5, 3))


def buffer_with_partial_repair(dice: Dice) -> dict[str, Any]:
    """Draw a BufferPartialRepair-v0, whose most thorough PM takes up to three times as long as the least."""
    return _buffer(dice, conditions=dice.whole(4, 8), pm_slowing=dice.amount(1.5, 3))


def buffer_with_aging(dice: Dice) -> dict[str, Any]:
    """Draw a BufferAging-v0. At its last age it wears as a drawn Buffer does, and before that more slowly."""
    conditions, ages = dice.whole(6, 12), dice.whole(10, 30)
    machine = _buffer(dice, conditions)
    pace = np.linspace(dice.amount(0.1, 0.5), 1, ages)[:, None, None]
    machine["transitions"] = pace * machine["transitions"] + (1 - pace) * np.eye(conditions + 1)
    cost_growth = np.linspace(1, dice.amount(1.2, 3), ages)
    for name in ("operating_cost", "full_buffer_cost"):
        machine[name] = np.outer(cost_growth, machine[name])
    return machine


def _buffer(dice: Dice, conditions: int, pm_slowing: float | None = None) -> dict[str, Any]:
    """Costs are in units of lost demand, so they are drawn as shares of a period's demand."""
    demand = dice.whole(1, 6)
    pm_time = dice.amount(1.1, 3)
    pm_times = pm_time if pm_slowing is None else pm_time * np.linspace(1, pm_slowing, conditions)
    pm_cost = demand * dice.amount(0.05, 0.5)
    operating_cost = demand * dice.amount(0.05, 0.4) * np.arange(1, conditions + 1) / conditions
    return {
        "transitions": _graded_wear(dice, conditions),
        "operating_cost": operating_cost,
        "full_buffer_cost": operating_cost * dice.amount(0.4, 0.9),
        "pm_cost": pm_cost,
        "cm_cost": pm_cost * dice.amount(1.5, 4),
        "pm_success": 1 / pm_times,
        "cm_success": 1 / (np.max(pm_times) * dice.amount(2, 6)),
        "holding_cost": dice.amount(0.01, 0.1),
        "capacity": demand * dice.whole(2, 5),
        "production_rate": demand + dice.whole(1, 2),
        "demand_rate": demand,
    }


def _graded_wear(dice: Dice, conditions: int) -> np.ndarray:
    """The condition worsens by a Poisson number of steps, or the machine fails at once from a shock."""
    mean_steps = conditions / dice.amount(10, 50)
    counts = np.arange(conditions + 1)
    step_chances = np.exp(-mean_steps) * np.cumprod(np.append(1, mean_steps / counts[1:]))
    wear = np.triu(step_chances[np.abs(counts - counts[:, None])])
    shock_chances = dice.amount(0.01, 0.2) * (counts / conditions) ** 2
    wear *= 1 - shock_chances[:, None]
    wear[wear < 1e-9] = 0
    wear[:, -1] = 1 - wear[:, :-1].sum(axis=1)
    return wear.clip(min=0)


def product_yield(dice: Dice) -> dict[str, Any]:
    """Draw a ProductYield-v0. The dearer a product, the sooner its yield falls."""
    conditions, products = dice.whole(4, 12), dice.whole(2, 6)
    top_price = dice.money()
    dirt = np.linspace(0, 1, conditions + 1)[:, None]
    sensitivity = np.geomspace(dice.amount(2, 5), dice.amount(0.4, 1), products)
    return {
        "transitions": stepwise_wear(dice.amount(0.1, 0.6), conditions + 1),
        "yields": dice.amount(0.85, 1) * (1 - dirt) ** sensitivity,
        "prices": top_price * np.geomspace(1, dice.amount(0.4, 0.8), products),
        "cleaning_cost": top_price * dice.amount(0.2, 1.5),
    }

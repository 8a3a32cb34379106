"""Machines that fail by age: age replacement, the two queues and the two inventories."""

import math
from typing import Any

from pm_envs.draws.dice import Dice

HORIZONS_OF_ROOM = 6  # A discrete queue has room for all arrivals in so many times 1 / (1 - discount).


def age_replacement(dice: Dice) -> dict[str, Any]:
    """Draw an AgeReplacement-v0, whose unit of time varies too."""
    life, pm_cost = dice.amount(1, 10_000), dice.money()
    time_step = life / dice.whole(30, 100)
    pm_time = time_step * dice.amount(1, 10)
    downtime_cost = pm_cost / life * dice.amount(1, 10)
    return {
        "lifetime": _weibull(dice, life),
        "time_step": time_step,
        "pm_time": pm_time,
        "cm_time": pm_time * dice.amount(1, 4),
        "pm_cost": pm_cost,
        "cm_cost": pm_cost * dice.amount(3, 15),
        "pm_cost_rate": downtime_cost,
        "cm_cost_rate": downtime_cost,
    }


def queue(dice: Dice) -> dict[str, Any]:
    """Draw a Queue-v0. A job takes one unit of time on average."""
    life, holding_cost = dice.amount(15, 40), dice.money()
    pm_time = dice.amount(1, 3)
    cm_time = pm_time * dice.amount(2, 5)
    pm_cost = holding_cost * dice.amount(2, 15)
    capacity_without_pm = life / (life + cm_time)
    return {
        "lifetime": _weibull(dice, life),
        "arrival_rate": capacity_without_pm * dice.amount(0.55, 0.85),
        "service_time": _erlang(dice, 1),
        "pm_time": _erlang(dice, pm_time),
        "cm_time": _erlang(dice, cm_time),
        "pm_cost": pm_cost,
        "cm_cost": pm_cost * dice.amount(2.5, 8),
        "holding_cost": holding_cost,
        "discount_rate": dice.amount(0.01, 0.04),
        "max_queue": 120,
    }


def discrete_queue(dice: Dice) -> dict[str, Any]:
    """Draw a DiscreteQueue-v0, which has no money: only waiting costs."""
    arrivals, pm_time, horizon = dice.whole(1, 3), dice.amount(1.1, 2.5), dice.amount(15, 35)
    return {
        "lifetime": _weibull(dice, dice.amount(12, 35)),
        "arrivals": arrivals,
        "max_production": arrivals + dice.whole(1, 2),
        "pm_success": 1 / pm_time,
        "cm_success": 1 / (pm_time * dice.amount(2.5, 5)),
        "discount": 1 - 1 / horizon,
        "max_queue": math.ceil(HORIZONS_OF_ROOM * horizon * arrivals),
    }


def inventory(dice: Dice) -> dict[str, Any]:
    """Draw an Inventory-v0."""
    demand = dice.whole(1, 2)
    production = {"demand": demand, "max_production": demand * 2 + dice.whole(0, 1)}
    return _make_to_stock(dice) | production | {"min_inventory": -40 * demand, "max_inventory": 30 * demand}


def inventory_usage(dice: Dice) -> dict[str, Any]:
    """Draw an InventoryUsage-v0."""
    demand = {"demand_prob": dice.amount(0.5, 0.8)}
    return _make_to_stock(dice) | demand | {"min_inventory": -60, "max_inventory": 40}


def _make_to_stock(dice: Dice) -> dict[str, Any]:
    """A repair lasts from one period up to a longest time, with equal chances."""
    holding_cost, longest_pm = dice.money(), dice.whole(1, 3)
    longest_cm = longest_pm + dice.whole(2, 6)
    pm_cost = holding_cost * dice.amount(10, 50)
    return {
        "lifetime": _weibull(dice, dice.amount(12, 35)),
        "pm_duration_probs": [1 / longest_pm] * longest_pm,
        "cm_duration_probs": [1 / longest_cm] * longest_cm,
        "pm_cost": pm_cost,
        "cm_cost": pm_cost * dice.amount(2, 6),
        "holding_cost": holding_cost,
        "backlog_cost": holding_cost * dice.amount(4, 20),
        "discount": 1 - 1 / dice.amount(15, 50),
    }


def _weibull(dice: Dice, scale: float) -> dict[str, Any]:
    return {"kind": "weibull", "shape": dice.amount(2.2, 5), "scale": scale}


def _erlang(dice: Dice, mean: float) -> dict[str, Any]:
    return {"kind": "erlang", "mean": mean, "shape": dice.whole(2, 4)}

"""Joint production and maintenance with a stock of finished goods: Yao (2003), chapter 4."""

import random

from .durations import entry, periods_until_success

SMALLEST_DISCOUNT = 1e-6


def simulate_time(p, policy, n, seed):
    """Return n episodes' discounted rewards when the machine ages even while idle (eqs. 4.5-4.9).

    policy(inventory, age) gives the amount to make, 0 to `max_production`, or `max_production` + 1 for a PM.
    """
    rng = random.Random(seed)
    return [_episode(p, policy, rng, by_usage=False) for _ in range(n)]


def simulate_usage(p, policy, n, seed):
    """Return n episodes' discounted rewards when only production ages the machine (eqs. 4.26-4.31).

    policy(inventory, age) gives 0 to idle, 1 to make a unit, or 2 for a PM.
    """
    rng = random.Random(seed)
    return [_episode(p, policy, rng, by_usage=True) for _ in range(n)]


def _repair_length(p, repair, rng):
    if p.get(f"{repair}_success") is not None:
        return periods_until_success(p[f"{repair}_success"], rng)
    chances = p[f"{repair}_duration_probs"]
    return rng.choices(range(1, len(chances) + 1), chances)[0]


def _episode(p, policy, rng, by_usage):
    """Start with no stock and a new machine. A period that ends in failure still delivers what it made."""
    pm_action = 2 if by_usage else p["max_production"] + 1
    inventory = age = repair_left = 0
    failed = False
    total, discount = 0.0, 1.0
    while discount >= SMALLEST_DISCOUNT:
        cost = p["holding_cost"] * inventory if inventory >= 0 else p["backlog_cost"] * -inventory
        if not repair_left:
            action = None if failed else policy(inventory, age)
            if failed or action == pm_action:
                repair = "cm" if failed else "pm"
                cost += p[f"{repair}_cost"]
                repair_left = _repair_length(p, repair, rng)
                age, failed = 0, False

        if repair_left:
            repair_left -= 1
        else:
            inventory += action
            if action or not by_usage:
                failed = rng.random() < entry(p["failure_probs"], age)
                age += 1

        inventory -= int(rng.random() < p["demand_prob"]) if by_usage else p["demand"]
        inventory = max(p["min_inventory"], min(inventory, p["max_inventory"]))
        total += discount * cost
        discount *= p["discount"]
    return -total

"""A deteriorating machine that feeds a buffer: Kyriakidis and Dimitrakos (2006), sections 2, 3 and 5."""

import random

from .durations import entry, periods_until_success


def simulate(p, policy, n, seed):
    """Return the rewards of n periods, from a new machine and an empty buffer.

    policy(condition, age, buffer) gives 0 to run or 1 for a PM. With `partial_repair`, 1 + j is the PM
    to condition j < condition. Age counts every period since a repair last ended, and is never capped.
    """
    rng = random.Random(seed)
    demand = p["demand_rate"]
    failed = len(entry(p["transitions"], 0, ndim=2)) - 1
    condition = age = buffer = repair_left = 0
    rewards = []
    for _ in range(n):
        if not repair_left:
            if condition == failed:
                repair_cost, target = p["cm_cost"], 0
                repair_left = periods_until_success(p["cm_success"], rng)
            elif action := policy(condition, age, buffer):
                repair_cost, target = p["pm_cost"], action - 1
                if not 0 <= target < (condition if p["partial_repair"] else 1):
                    raise ValueError(f"action {action} is not open in condition {condition}")
                repair_left = periods_until_success(entry(p["pm_success"], condition - target), rng)

        cost = p["holding_cost"] * buffer
        if repair_left:
            delivered = min(buffer, demand)
            cost += entry(repair_cost, age) + demand - delivered  # a unit of lost demand costs 1
            buffer -= delivered
            age += 1
            repair_left -= 1
            if not repair_left:
                condition, age = target, 0
        else:
            running_cost = p["full_buffer_cost"] if buffer == p["capacity"] else p["operating_cost"]
            cost += entry(running_cost, age, ndim=1)[condition]
            buffer = min(buffer + p["production_rate"] - demand, p["capacity"])
            chances = entry(p["transitions"], age, ndim=2)[condition]
            condition = rng.choices(range(failed + 1), chances)[0]
            age += 1
        rewards.append(-cost)
    return rewards

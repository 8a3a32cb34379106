"""An unreliable server with a queue: Yao (2003), sections 3.3 and 3.4."""

import math
import random

from .durations import draw, entry, periods_until_success

SMALLEST_DISCOUNT = 1e-6


def simulate_continuous(p, policy, n, seed):
    """Return n episodes' discounted rewards in the M/G/1 queue (eqs. 3.19-3.28), from empty and new.

    policy(jobs, age) gives 0 to serve a job (or wait for one, if there is none) or 1 for a PM. It is asked
    when a job or a repair ends, and when a job reaches an idle server. Age counts jobs finished since the
    last repair. A job that arrives to find `max_queue` in the system, the one in service included, is lost.
    """
    rng = random.Random(seed)
    return [_continuous_episode(p, policy, rng) for _ in range(n)]


def _continuous_episode(p, policy, rng):
    rate = p["discount_rate"]
    now = cost = 0.0
    jobs = age = 0
    failed = False

    def time_to_arrival():
        return rng.expovariate(p["arrival_rate"]) if p["arrival_rate"] else math.inf

    def hold_until(time):
        nonlocal now, cost
        cost += p["holding_cost"] * jobs * (math.exp(-rate * now) - math.exp(-rate * time)) / rate
        now = time

    def run_until(time):
        nonlocal jobs, next_arrival
        while next_arrival <= time:
            hold_until(next_arrival)
            jobs = min(jobs + 1, p["max_queue"])
            next_arrival += time_to_arrival()
        hold_until(time)

    next_arrival = time_to_arrival()
    while (discount := math.exp(-rate * now)) >= SMALLEST_DISCOUNT:
        if failed or policy(jobs, age):
            repair = "cm" if failed else "pm"
            cost += discount * p[f"{repair}_cost"]
            run_until(now + draw(p[f"{repair}_time"], rng))
            age, failed = 0, False
        elif jobs:
            run_until(now + draw(p["service_time"], rng))
            jobs -= 1  # the job is finished even if the server then fails
            failed = rng.random() < entry(p["failure_probs"], age)
            age += 1
        elif next_arrival < math.inf:
            run_until(next_arrival)
        else:
            break
    return -cost


def simulate_discrete(p, policy, n, seed):
    """Return n episodes' discounted rewards in discrete time (eqs. 3.38-3.41), from empty and new.

    policy(jobs, age) gives 0 to work or 1 for a PM. Each job present at the start of a period costs 1, and
    nothing else costs. A period's arrivals can be served in that period, even one that ends in failure.
    """
    rng = random.Random(seed)
    return [_discrete_episode(p, policy, rng) for _ in range(n)]


def _discrete_episode(p, policy, rng):
    jobs = age = repair_left = 0
    cost, discount = 0.0, 1.0
    while discount >= SMALLEST_DISCOUNT:
        cost += discount * jobs
        if not repair_left and policy(jobs, age):
            repair_left = periods_until_success(p["pm_success"], rng)
        jobs += p["arrivals"]
        if repair_left:
            repair_left -= 1
            age = 0
        else:
            jobs -= min(jobs, p["max_production"])
            if rng.random() < entry(p["failure_probs"], age):
                repair_left = periods_until_success(p["cm_success"], rng)
            age += 1
        jobs = min(jobs, p["max_queue"])
        discount *= p["discount"]
    return -cost

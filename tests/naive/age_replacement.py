"""One machine with a random lifetime: Yao (2003), section 3.2."""

import random

from .durations import draw, entry, mean, periods_until_success


def simulate(p, policy, n, seed):
    """Return the rewards of n steps of length `time_step`, from a new machine.

    policy(age in steps) gives 0 to work or 1 for a PM. A PM starts in the step that chooses it, and a
    corrective repair in the step after the failure. A repair pays its lump sum in its first step, and
    its rate times `time_step` in every step. The mean reward over `time_step` is the rate per unit of time.
    """
    rng = random.Random(seed)
    step = p["time_step"]
    rewards = []

    def work_until_repair():
        lifetime = draw(p["lifetime"], rng) if p.get("failure_probs") is None else None
        age = 0
        while len(rewards) < n and not policy(age):
            rewards.append(0.0)
            if lifetime is None:
                fails = rng.random() < entry(p["failure_probs"], age)
            else:
                fails = lifetime <= (age + 1) * step
            if fails:
                return "cm"
            age += 1
        return "pm"

    while len(rewards) < n:
        repair = work_until_repair()
        steps = periods_until_success(step / mean(p[f"{repair}_time"]), rng)
        running_cost = p[f"{repair}_cost_rate"] * step
        rewards.append(-p[f"{repair}_cost"] - running_cost)
        rewards.extend([-running_cost] * (steps - 1))
    return rewards[:n]


def simulate_window(p, start, end, n, seed):
    """Return (cost, length) for n renewal cycles in continuous time (eqs. 3.1 and 3.7). Costs are positive.

    Each cycle draws its PM time afresh, uniformly on [start, end], measured from the end of the last
    repair and independent of the lifetime. The PM happens only if the machine outlives that time: a tie
    is a failure. With start == end this is age replacement. Total cost over total length estimates eq. 3.11.
    """
    rng = random.Random(seed)
    cycles = []
    for _ in range(n):
        lifetime = draw(p["lifetime"], rng)
        planned = start if start == end else rng.uniform(start, end)
        repair = "pm" if planned < lifetime else "cm"
        downtime = draw(p[f"{repair}_time"], rng)
        cost = p[f"{repair}_cost"] + p[f"{repair}_cost_rate"] * downtime
        cycles.append((cost, min(lifetime, planned) + downtime))
    return cycles

"""Products whose yield falls with the machine's condition: Sloan and Shanthikumar (2000), section 3."""

import random


def simulate_yield(p, policy, n, seed):
    """Return the rewards of n steps from condition 0.

    policy(condition) gives a product, 0 to K - 1, or K to clean. The worst condition is cleaned unasked.
    """
    return _simulate(p, lambda condition, good: policy(condition), n, seed)


def simulate_mix(p, policy, n, seed):
    """As `simulate_yield`, for policy(condition, leads) and with the mix of eq. 2 enforced.

    A product's lead is its good units less its share of all good units. Asking for a product whose lead
    is at least `max_lead` makes the one with the smallest lead instead, the first of them in a tie.
    """

    def choose(condition, good):
        leads = [units - share * sum(good) for units, share in zip(good, p["mix"], strict=True)]
        action = policy(condition, list(leads))
        if action < len(leads) and leads[action] >= p["max_lead"]:
            return leads.index(min(leads))
        return action

    return _simulate(p, choose, n, seed)


def _simulate(p, choose, n, seed):
    rng = random.Random(seed)
    clean = len(p["prices"])
    worst = len(p["transitions"]) - 1
    good = [0] * len(p["prices"])
    condition = 0
    rewards = []
    for _ in range(n):
        action = clean if condition == worst else choose(condition, good)
        if action == clean:
            rewards.append(-p["cleaning_cost"])
            condition = 0
            continue
        if rng.random() < p["yields"][condition][action]:
            good[action] += 1
            rewards.append(p["prices"][action])
        else:
            rewards.append(0.0)
        condition = rng.choices(range(worst + 1), p["transitions"][condition])[0]
    return rewards

"""The k-out-of-n system as one flat POMDP over tuples of conditions, with one joint belief.

It never assumes that the belief is a product, and draws the whole next state and observation at once.
"""

import itertools
import math
import random

import numpy as np

# chance 0 -> 1, chance 1 -> 2, replace cost, inspect cost, replace success, p, f
TABLE = [
    (0.18, 0.13, 50, 5, 0.95, 0.8, 0.95),
    (0.28, 0.22, 30, 3, 0.9, 0.85, 0.9),
    (0.21, 0.15, 80, 8, 0.98, 0.9, 0.98),
    (0.28, 0.22, 90, 4, 1, 0.9, 1),
]


def published(n, needed):
    components = [
        {
            "transitions": [[1 - wears, wears, 0], [0, 1 - fails, fails], [0, 0, 1]],
            "emissions": [[p, 1 - p, 0], [(1 - p) / 2, p, (1 - p) / 2], [0, 1 - f, f]],
            "start": [0.6, 0.4, 0],
            "replace_cost": replace_cost,
            "inspect_cost": inspect_cost,
            "replace_success": success,
        }
        for wears, fails, replace_cost, inspect_cost, success, p, f in TABLE[:n]
    ]
    return {
        "components": components,
        "needed": needed,
        "failure_cost": 3 * sum(part["replace_cost"] for part in components),
        "setup_cost": 4 if n == 4 else 0,
        "discount": 0.8,
    }


def move_chance(part, job, before, after):
    kept = part["transitions"][before][after]
    if job != "replace":
        return kept
    return part["replace_success"] * part["transitions"][0][after] + (1 - part["replace_success"]) * kept


def sight_chance(part, job, condition, symbol):
    """A component that is not inspected shows -1."""
    if job != "inspect":
        return float(symbol == -1)
    return part["emissions"][condition][symbol] if symbol >= 0 else 0.0


class Flat:
    def __init__(self, components, needed, failure_cost, setup_cost, discount):
        self.parts, self.discount = components, discount
        self.states = list(itertools.product(*[range(len(part["start"])) for part in components]))
        self.sights = list(itertools.product(*[range(-1, len(part["emissions"][0])) for part in components]))
        digits = [np.base_repr(action, 3).zfill(len(components)) for action in range(3 ** len(components))]
        self.jobs = [[{"0": "leave", "1": "replace", "2": "inspect"}[d] for d in each] for each in digits]

        def table(chance, columns):
            def entry(jobs, state, column):
                return math.prod(map(chance, components, jobs, state, column))

            return np.array([[[entry(j, s, c) for c in columns] for s in self.states] for j in self.jobs])

        def cost(jobs, state):
            working = sum(c != len(part["start"]) - 1 for part, c in zip(components, state, strict=True))
            bills = [p[f"{job}_cost"] for p, job in zip(components, jobs, strict=True) if job != "leave"]
            return sum(bills) + (setup_cost if bills else 0) + (failure_cost if working < needed else 0)

        self.transitions = table(move_chance, self.states)
        self.emissions = table(sight_chance, self.sights)
        self.rewards = -np.array([[cost(jobs, state) for state in self.states] for jobs in self.jobs], float)
        self.start = self.joint([part["start"] for part in components])

    def arrays(self):
        return self.transitions, self.emissions, self.rewards, self.discount, self.start

    def joint(self, beliefs):
        return np.array([math.prod(b[c] for b, c in zip(beliefs, s, strict=True)) for s in self.states])

    def marginals(self, belief):
        return np.concatenate([np.bincount(column, belief) for column in zip(*self.states, strict=True)])

    def updated(self, belief, action, sight):
        weights = belief @ self.transitions[action] * self.emissions[action, :, self.sights.index(sight)]
        return weights / weights.sum()

    def episode(self, policy, steps, seed):
        """The discounted reward by the true states, whose mean is that of the reward by the beliefs."""
        rng = random.Random(seed)
        belief, total = self.start, 0.0
        (state,) = rng.choices(range(len(belief)), belief)
        for step in range(steps):
            action = policy(self.marginals(belief))
            total += self.discount**step * self.rewards[action, state]
            (state,) = rng.choices(range(len(belief)), self.transitions[action, state])
            (sight,) = rng.choices(self.sights, self.emissions[action, state])
            belief = self.updated(belief, action, sight)
        return total

    def value_of_cycle(self, actions):
        """The exact value of repeating a list of actions for ever."""
        reached, earned = np.eye(len(self.states)), np.zeros(len(self.states))
        for action in actions:
            earned += reached @ self.rewards[action]
            reached = self.discount * reached @ self.transitions[action]
        return self.start @ np.linalg.solve(np.eye(len(earned)) - reached, earned)


def random_parameters(rng, conditions, discount=0.7):
    """A system with no structure: wear may go back, and some moves and symbols cannot occur."""

    def rows(count, width):
        weights = rng.random((count, width)) ** 2
        weights *= weights >= 0.15 * weights.max(axis=1, keepdims=True)
        return weights / weights.sum(axis=1, keepdims=True)

    components = [
        {
            "transitions": (0.6 * np.eye(size) + 0.4 * rows(size, size)).tolist(),
            "emissions": rows(size, rng.integers(1, 4)).tolist(),
            "start": rows(1, size)[0].tolist(),
            "replace_cost": rng.uniform(2, 12),
            "inspect_cost": rng.uniform(0, 0.5),
            "replace_success": rng.choice([0.7, 1.0]),
        }
        for size in conditions
    ]
    return {
        "components": components,
        "needed": int(rng.integers(1, len(conditions) + 1)),
        "failure_cost": rng.uniform(40, 100),
        "setup_cost": rng.uniform(0, 1),
        "discount": discount,
    }

"""Small tools for the cluster tests."""

import gymnasium as gym
import numpy as np

import pm_envs  # noqa: F401


def make(name, **parameters):
    return gym.make(f"pm_envs/{name}-v0", **parameters)


def system(name, **parameters):
    return make(name, **parameters).unwrapped.system


def random_process(rng, chambers, conditions):
    """Operations, products and a PM that may do nothing; each chamber has its own matrices."""

    def rows(shape):
        weights = rng.random((chambers, conditions, conditions)) * shape
        return (weights / weights.sum(axis=2, keepdims=True)).tolist()

    upwards = np.triu(np.ones((conditions, conditions))) + 4 * np.eye(conditions)
    operations = {
        f"op{k}": {
            "minutes": int(rng.integers(1, 5)) * 30,
            "transitions": rows(upwards),
            "yields": np.sort(rng.uniform(0.5, 1, (chambers, conditions)))[:, ::-1].tolist(),
        }
        for k in range(3)
    }
    products = {
        name: {
            "route": rng.choice(list(operations), rng.integers(1, 4)).tolist(),
            "price": price,
            "penalty": 9,
        }
        for name, price in (("a", 60), ("b", 25))
    }
    downwards = np.tril(np.ones((conditions, conditions)))
    return {
        "operations": operations,
        "products": products,
        "pm_effect": rows(downwards),
        "pm_cost": 4,
        "cm_cost": 40,
    }


def random_production(seed, lot_size=3):
    rng = np.random.default_rng(seed)
    chambers, conditions = int(rng.integers(1, 4)), int(rng.integers(3, 5))
    able = rng.random((chambers, 3)) < 0.5
    able[rng.integers(chambers, size=3), range(3)] = True
    return random_process(rng, chambers, conditions) | {
        "chambers": [[f"op{k}" for k in np.flatnonzero(row)] for row in able],
        "sequence": ["a", "b", "a"],
        "lot_size": lot_size,
    }


def random_tool(seed):
    return random_production(seed) | {
        "goal": [5, 2],
        "max_wafers": 1 + seed % 4,
        "mission_time": 400 if seed % 3 == 0 else None,
        "pm_time": {"kind": "uniform", "low": 10, "high": 50},
        "cm_time": {"kind": "exponential", "mean": 60},
        "cheap_hours": [10, 14] if seed % 2 else None,
        "cheap_pm_cost": 1,
        "cheap_cm_cost": 15,
    }


def random_open(seed):
    """A policy that takes any open action."""
    rng = np.random.default_rng(seed)
    return lambda observations, action_masks: (rng.random(action_masks.shape) + action_masks).argmax(axis=1)


def close(first, second, errors=4):
    """Whether two independent samples have the same mean."""
    first, second = np.asarray(first, float), np.asarray(second, float)
    stderr = np.sqrt(first.var(ddof=1) / len(first) + second.var(ddof=1) / len(second))
    return abs(first.mean() - second.mean()) <= errors * stderr + 1e-9

"""Extreme parameters, and what must hold for them in every family of systems."""

import math

import numpy as np

import pm_baselines

UNSEEN_EVENTS = 1e-4


def extreme_cost(rng, size=None):
    """From 1e-6 to 1e9, evenly on a logarithmic scale."""
    return 10.0 ** rng.uniform(-6, 9, size)


def extreme_chance(rng, size=None):
    """Near 0 or near 1, by 1e-6 to 0.3."""
    distance = 10.0 ** rng.uniform(-6, -0.5, size)
    return np.where(rng.random(size) < 0.5, distance, 1 - distance)[()]


def assert_sound(env, greedy_policies, episodes=None, **solver_options):
    """No policy scores above the proven bound, and the solver's policy earns its value."""
    best = pm_baselines.solve(env, **solver_options)
    own = pm_baselines.evaluate(env, best.policy, episodes=episodes, seed=1)
    rounding = 1e-7 * abs(best.value) + best.rounding
    if best.simulated or not own.exact:  # No standard error shows an event too rare to be in the sample.
        rounding += UNSEEN_EVENTS * abs(best.value)
    assert abs(own.value - best.value) <= 5 * math.hypot(own.stderr, best.stderr) + rounding
    scores = [pm_baselines.evaluate(env, policy, episodes=episodes, seed=2) for policy in greedy_policies]
    for score in [own, *scores]:
        assert score.value <= best.upper + 5 * score.stderr + rounding

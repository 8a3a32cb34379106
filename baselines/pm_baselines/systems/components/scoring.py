"""Simulated scores, with a value function as a control variate.

For any function V of the beliefs, a policy's value is V at the start plus the expected discounted sum of the
advantages, ``reward + discount E[V(next beliefs)] - V(beliefs)``. The simulation adds up advantages in place
of rewards. With the solver's V they are small for a good policy, and so is the noise.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from pm_baselines.core.policy import Policy
from pm_baselines.core.results import Estimate
from pm_baselines.scoring.actor import Actor
from pm_baselines.systems.components.values import GridValues
from pm_envs.systems.components.system import KOutOfN

TAIL = 1e-9  # The steps that a score leaves out are worth at most this share of the optimum.
# Steps with less than this weight are simulated in so many times fewer episodes.
LATE_WEIGHT, FEWER_WHEN_LATE = 0.02, 20
USUAL_STEPS, FEWEST_EPISODES = 150, 40
SMALLEST_SHARE = 1e-30  # Of the greatest cost. A smaller value is taken for 0.


class Period(NamedTuple):
    """One step of many episodes. Each array has a row for each episode."""

    weight: float
    """The discount so far."""
    beliefs: np.ndarray
    """The observations, in full precision."""
    actions: np.ndarray
    rewards: np.ndarray


def play(
    system: KOutOfN, policy: Policy, episodes: int, steps: int, seed: int | Sequence[int]
) -> Iterator[Period]:
    """Simulate a policy that takes batches. With one seed, all policies meet the same random numbers."""
    system_rng, policy_rng = np.random.default_rng(seed).spawn(2)
    batch, actor, everyone = (
        system.batch(episodes),
        Actor(policy, system.action_space()),
        np.ones(episodes, bool),
    )
    batch.reset(system_rng, everyone)
    for step in range(steps):
        beliefs = batch.beliefs()
        actions = actor.act(batch.observe(), batch.masks(), np.full(episodes, step == 0), policy_rng)
        rewards, _ = batch.step(actions, everyone)
        yield Period(system.discount**step, beliefs, actions, rewards)


def summed_advantages(values: GridValues, periods: Iterable[Period]) -> np.ndarray:
    """Return each episode's discounted sum of advantages over these periods."""
    sums = np.zeros(1)
    for period in periods:
        next_values = values.system.discount * values.values_after(period.beliefs, period.actions)
        sums = sums + period.weight * (period.rewards + next_values - values.values_at(period.beliefs))
    return sums


def estimate(values: GridValues, policy: Policy, episodes: int, steps: int, seed: Sequence[int]) -> Estimate:
    """Simulate what a policy earns.

    Args:
        values: The control variate.
        policy: A policy that takes batches.
        episodes: How many episodes give the early steps. Late steps count for little, and get fewer.
        steps: How many steps count in all.
        seed: The seed of the system's random numbers.
    """
    system = values.system
    early_steps = min(math.ceil(math.log(LATE_WEIGHT, system.discount)), steps)
    parts = [summed_advantages(values, play(system, policy, episodes, early_steps, [*seed, 0]))]
    if early_steps < steps:
        long_episodes = play(system, policy, max(episodes // FEWER_WHEN_LATE, 2), steps, [*seed, 1])
        parts.append(summed_advantages(values, islice(long_episodes, early_steps, None)))
    estimates = [Estimate.of_samples(part) for part in parts]
    return Estimate(
        value=values.start_value + sum(each.value for each in estimates),
        stderr=math.hypot(*(each.stderr for each in estimates)),
    )


def affordable_episodes(usual_episodes: int, steps: int) -> int:
    """Return how many episodes to simulate: fewer, where they are longer than usual."""
    return max(usual_episodes * USUAL_STEPS // max(steps, USUAL_STEPS), FEWEST_EPISODES)


def horizon(system: KOutOfN, negligible: float) -> int:
    """Return the steps after which any policy's further costs are worth less than this amount."""
    most = (system.failure_cost + system.model.action_costs.max()) / (1 - system.discount)
    if most <= negligible:
        return 1
    return math.ceil(math.log(max(negligible / most, SMALLEST_SHARE), system.discount))

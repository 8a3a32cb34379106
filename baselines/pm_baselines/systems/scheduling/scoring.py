"""Playing a policy on numbered instances, and scoring it on a fixed set of them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pm_baselines.core.policy import Policy
from pm_baselines.core.results import Estimate
from pm_baselines.scoring.actor import Actor
from pm_envs.systems.scheduling.system import TaskScheduling

ROUNDS = 4  # Apart, because a policy may toss one coin for a whole batch.
MOST_COPIES = 4096


class Played(NamedTuple):
    """A row for each episode."""

    totals: np.ndarray
    objectives: np.ndarray
    feasible: np.ndarray
    starts: np.ndarray
    """Counted from 0."""
    tossed: np.ndarray
    """Whether the policy left an open choice to probabilities."""


def play(system: TaskScheduling, policy: Policy, numbers: Sequence[int], rng: np.random.Generator) -> Played:
    n = len(numbers)
    batch, actor = system.batch(n), Actor(policy, system.action_space())
    running, fresh, tossed = np.ones(n, bool), np.ones(n, bool), np.zeros(n, bool)
    batch.load(np.array(numbers), running)
    totals = np.zeros(n)
    while running.any():
        masks = batch.masks()
        actions = actor.answer(batch.observe(), masks, fresh)
        if actions.ndim == 2:
            tossed |= running & masks.all(axis=1) & (actions > 0).all(axis=1)
            actions = (rng.random(n) < actions[:, 1]).astype(np.int64)
        rewards, terminated = batch.step(actions, running)
        totals += rewards
        running, fresh = running & ~terminated, np.zeros(n, bool)
    info = batch.info()
    return Played(totals, info["objective"], info["feasible"], info["starts"] - 1, tossed)


def score(
    system: TaskScheduling, policy: Policy, numbers: Sequence[int], episodes: int, seed: int
) -> Estimate:
    """The mean total over the instances. It is exact if every pass over them makes the same schedules."""
    rng = np.random.default_rng(seed)
    rounds = max(ROUNDS, math.ceil(episodes / MOST_COPIES))
    passes = math.ceil(episodes / (rounds * len(numbers)))
    first, exact, means = None, True, []
    for _ in range(rounds):
        played = play(system, policy, list(numbers) * passes, rng)
        starts = played.starts.reshape(passes, played.starts.size // passes)
        first = starts[0] if first is None else first
        exact = exact and not played.tossed.any() and bool((starts == first).all())
        figures = np.array([played.totals, played.objectives, ~played.feasible])
        means.append(figures.reshape(3, passes, -1).mean(axis=2))
    totals, objectives, infeasible = np.concatenate(means, axis=1)
    details = {
        "infeasible_share": float(infeasible.mean()),
        "objective": float(objectives.mean()),
        "instances": len(numbers),
    }
    if exact:
        return Estimate(value=float(totals[0]), exact=True, details=details)
    return Estimate.of_samples(totals, **details)

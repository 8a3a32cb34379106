"""Scoring by simulation, for any system and any policy."""

import math

import numpy as np

from pm_baselines.policy import Actor, Policy
from pm_envs.core.system import Batch, System


class Rollout:
    """One episode in each of n copies of a system, under one policy, with no time limit."""

    def __init__(self, system: System, policy: Policy, n: int, seed: int) -> None:
        # Two generators, so that every policy meets the same random numbers in the system.
        world, self._rng = np.random.default_rng(seed).spawn(2)
        self.running = np.ones(n, bool)
        self.batch: Batch = system.batch(n)
        self.batch.reset(world, self.running)
        self._actor = Actor(policy, system.action_space())
        self._starts = self.running.copy()

    def run(self, steps: float = math.inf, gamma: float = 1.0) -> np.ndarray:
        """Go on for so many steps, or until all episodes end; return each copy's discounted reward."""
        totals = np.zeros(len(self.running))
        step = 0
        while step < steps and self.running.any():
            actions = self._actor.act(self.batch.observe(), self.batch.masks(), self._starts, self._rng)
            rewards, terminated = self.batch.step(actions, self.running)
            totals += gamma**step * rewards
            self.running &= ~terminated
            self._starts = np.zeros_like(self.running)
            step += 1
        return totals


def simulate(system: System, policy: Policy, episodes: int, seed: int, steps: int = 20_000) -> np.ndarray:
    """Independent samples of the system's criterion.

    An average is taken over `steps` steps, after a tenth as many to forget the start. A discounted sum runs
    until the discount is below 1e-9.
    """
    rollout = Rollout(system, policy, episodes, seed)
    if system.criterion == "average":
        rollout.run(steps // 10)
        return rollout.run(steps) / (steps * system.step_length)
    return rollout.run(math.inf if system.gamma == 1 else math.log(1e-9, system.gamma), system.gamma)

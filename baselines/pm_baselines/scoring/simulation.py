"""Simulation of many episodes at once, for any system and any policy that takes batches."""

import math

import numpy as np

from pm_baselines.core.baseline import Window
from pm_baselines.core.policy import Policy
from pm_baselines.scoring.actor import Actor
from pm_envs.core.system import Batch, System


class Rollout:
    """One episode in each of n copies of a system, under one policy, with no time limit.

    Args:
        system: The system.
        policy: A policy that takes batches of raw observations.
        n: The number of copies.
        seed: With one seed, every policy meets the same random numbers in the system.

    Attributes:
        batch: The copies.
        running: Which of them have not terminated.
    """

    def __init__(self, system: System, policy: Policy, n: int, seed: int) -> None:
        system_rng, self._policy_rng = np.random.default_rng(seed).spawn(2)
        self.running = np.ones(n, bool)
        self.batch: Batch = system.batch(n)
        self.batch.reset(system_rng, self.running)
        self._actor = Actor(policy, system.action_space())
        self._starts = self.running.copy()

    def run(self, steps: float = math.inf, gamma: float = 1.0) -> np.ndarray:
        """Go on for so many steps, or until all episodes end. Return each copy's discounted reward."""
        totals = np.zeros(len(self.running))
        step = 0
        while step < steps and self.running.any():
            actions = self._actor.act(
                self.batch.observe(), self.batch.masks(), self._starts, self._policy_rng
            )
            rewards, terminated = self.batch.step(actions, self.running)
            totals += gamma**step * rewards
            self.running &= ~terminated
            self._starts = np.zeros_like(self.running)
            step += 1
        return totals


def simulate(system: System, policy: Policy, episodes: int, seed: int, window: Window) -> np.ndarray:
    """Return independent samples of the system's criterion, each over the steps of `window`."""
    rollout = Rollout(system, policy, episodes, seed)
    rollout.run(window.settling)
    totals = rollout.run(window.counted, system.gamma)
    if system.criterion == "average":
        return totals / (window.counted * system.step_length)
    return totals

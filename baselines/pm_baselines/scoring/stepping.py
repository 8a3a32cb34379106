"""Scoring by plain stepping through a user's wrappers: the slow way, which is right for every policy."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from pm_baselines.core.baseline import Baseline
from pm_baselines.core.policy import Policy
from pm_baselines.core.results import Estimate
from pm_baselines.scoring.actor import Actor
from pm_baselines.scoring.batches import stack
from pm_baselines.scoring.logged_env import Step
from pm_baselines.scoring.wrappers import Wrappers

STEP_BUDGET = 400_000  # About so many steps in all, unless the caller gives a number of episodes.
FEWEST_EPISODES = 8
TYPICAL_EPISODE = 1000  # Steps, for planning where episodes end by themselves.
MOST_COPIES = 1000
MOST_IDLE_STEPS = 10_000


class Episode:
    """One episode of the system inside copies of the wrappers.

    It is scored by the steps and rewards of the system itself, so a wrapper that repeats an action or changes
    rewards cannot change the criterion.

    Args:
        baseline: The system's baseline.
        wrappers: The user's wrappers.
        seed: The seed of the whole score.
        number: Which episode of that score this is.

    Attributes:
        env: The environment inside the wrappers.
        wrapped: The environment with the wrappers.
        observation: What the policy sees now.
        masks: The open actions that the policy is told now.
    """

    def __init__(self, baseline: Baseline, wrappers: Wrappers, seed: int, number: int) -> None:
        self._system, self._window, self._wrappers = baseline.system, baseline.window, wrappers
        self.env = wrappers.bare_env()
        self.env.prepare = partial(baseline.load_instance, index=number % baseline.instances)
        self.wrapped = wrappers.around(self.env)
        self.observation = self.wrapped.reset(int(np.random.default_rng([seed, number]).integers(2**31)))
        self.masks = self.wrapped.masks()
        self._resets = self.env.resets
        self._steps = self._idle_steps = 0
        self._total = 0.0
        self._count_rewards()

    @property
    def is_over(self) -> bool:
        """Whether the episode has terminated or has filled the scoring window."""
        return self.env.terminated or self._steps >= sum(self._window)

    @property
    def value(self) -> float:
        """The criterion, once the episode is over."""
        if self._system.criterion == "average":
            return self._total / (self._window.counted * self._system.step_length)
        return self._total

    def step(self, action: Any) -> list[Step]:
        """Play an action of the policy, and return the steps that the system took for it."""
        self.observation, terminated = self.wrapped.step(action)
        self.masks = self.wrapped.masks()
        if self.env.resets != self._resets or (terminated and not self.env.terminated):
            raise self._wrappers.refusal("it ends episodes that the system would go on with")
        self._idle_steps = 0 if self.env.log else self._idle_steps + 1
        if self._idle_steps > MOST_IDLE_STEPS:
            raise self._wrappers.refusal("it does not step the environment inside it")
        return self._count_rewards()

    def _count_rewards(self) -> list[Step]:
        steps, self.env.log = self.env.log, []
        for step in steps:
            counted = self._steps - self._window.settling
            if 0 <= counted < self._window.counted:
                self._total += self._system.gamma**counted * step.reward
            self._steps += 1
        return steps


class Round:
    """Episodes that a policy plays side by side, in one batch.

    Args:
        baseline: The system's baseline.
        wrappers: The user's wrappers.
        policy: A policy that takes batches of wrapped observations.
        seed: The seed of the whole score.
        numbers: Which episodes of that score these are.
    """

    def __init__(
        self, baseline: Baseline, wrappers: Wrappers, policy: Policy, seed: int, numbers: Sequence[int]
    ) -> None:
        self.episodes = [Episode(baseline, wrappers, seed, number) for number in numbers]
        self._actor = Actor(policy, wrappers.action_space)
        self._rng = np.random.default_rng([seed, numbers[0], 1])
        self._starts = np.ones(len(numbers), bool)

    def next_actions(self) -> list[tuple[Episode, Any]]:
        """Ask the policy, and return each episode that goes on with its action. At the end there is none."""
        if all(episode.is_over for episode in self.episodes):
            return []
        observations = stack([episode.observation for episode in self.episodes])
        masks = np.array([episode.masks for episode in self.episodes])
        actions = self._actor.act(observations, masks, self._starts, self._rng)
        self._starts = np.zeros_like(self._starts)
        pairs = zip(self.episodes, actions, strict=True)
        return [(episode, action) for episode, action in pairs if not episode.is_over]


def stepped_estimate(
    baseline: Baseline, wrappers: Wrappers, policy: Policy, episodes: int | None, seed: int, alone: bool
) -> Estimate:
    """Simulate a policy by stepping single environments through the wrappers.

    Args:
        baseline: The system's baseline.
        wrappers: The user's wrappers.
        policy: A policy that takes batches of wrapped observations.
        episodes: How many episodes to play, or None for as many as `STEP_BUDGET` allows.
        seed: The seed of the system's random numbers.
        alone: Whether to play one episode at a time.

    Returns:
        The mean and its standard error. Each of the system's instances is played equally often.
    """
    passes = max(math.ceil((episodes or affordable_episodes(baseline)) / baseline.instances), 2)
    numbers = range(passes * baseline.instances)
    width = 1 if alone else MOST_COPIES
    values = []
    for first in numbers[::width]:
        played = Round(baseline, wrappers, policy, seed, numbers[first : first + width])
        while moves := played.next_actions():
            for episode, action in moves:
                episode.step(action)
        values += [episode.value for episode in played.episodes]
    return Estimate.of_samples(np.reshape(values, (passes, -1)).mean(axis=1))


def affordable_episodes(baseline: Baseline) -> int:
    """How many episodes fit in `STEP_BUDGET`, within sensible limits."""
    length = sum(baseline.window)
    episodes = STEP_BUDGET // (TYPICAL_EPISODE if math.isinf(length) else length)
    return int(max(min(episodes, baseline.episodes), FEWEST_EPISODES))

"""The check, along real trajectories, that a policy depends on nothing but the observation."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pm_baselines.core.baseline import Baseline
from pm_baselines.core.policy import Policy
from pm_baselines.scoring.actor import Actor
from pm_baselines.scoring.simulation import Rollout

COPIES = 11
STRETCH = 500  # Steps after which the policy is asked again.
SHORT_CHECK, LONG_CHECK = 1000, 50_000  # Steps. Neither goes beyond the scoring window.


class _Recorder:
    """Passes questions on to a policy, and keeps them with the answers."""

    def __init__(self, actor: Actor) -> None:
        self.actor = actor
        self.records: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []

    def predict(
        self, observations: np.ndarray, episode_start: np.ndarray, action_masks: np.ndarray
    ) -> tuple[np.ndarray, Any]:
        answer = self.actor.answer(observations.copy(), action_masks.copy(), episode_start)
        self.records.append((observations, action_masks, answer.copy()))
        return answer, None


def hides_memory_or_chance(baseline: Baseline, policy: Policy, is_suspect: Callable[[], bool]) -> bool:
    """Play a policy, ask it again about all that it saw in another order, and compare the answers.

    Args:
        baseline: The system's baseline.
        policy: A policy that takes batches of raw observations.
        is_suspect: Tells whether the policy has changed its variables or has drawn random numbers so far.
            If so, the check is long.

    Returns:
        Whether the answers differ. False for a policy that declares a state, which hides nothing.
    """
    space = baseline.system.action_space()
    recorder = _Recorder(Actor(policy, space))
    rollout, rng = Rollout(baseline.system, recorder, COPIES, seed=0), np.random.default_rng(0)
    rollout.run(1)
    steps, planned = 1.0, SHORT_CHECK
    while recorder.actor.state is None:
        stretch = min(STRETCH, sum(baseline.window) - steps)
        rollout.run(stretch)
        steps += stretch
        observations, masks, answers = map(np.concatenate, zip(*recorder.records, strict=True))
        recorder.records.clear()
        order = rng.permutation(len(answers))
        again = Actor(policy, space).answer(observations[order], masks[order], np.ones(len(order), bool))
        # The tolerance is for probabilities: a network may round differently in a batch of another size.
        if again.shape != answers.shape or not np.allclose(again, answers[order], rtol=0, atol=1e-5):
            return True
        if planned == SHORT_CHECK and is_suspect():
            planned = LONG_CHECK
        if steps >= min(planned, sum(baseline.window)) or not rollout.running.any():
            break
    return False

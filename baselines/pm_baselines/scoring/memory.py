"""The check, along real trajectories, that a policy depends on nothing but the observation."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pm_baselines.core.baseline import Baseline, horizon_of
from pm_baselines.core.policy import Policy
from pm_baselines.scoring.actor import Actor
from pm_baselines.scoring.simulation import Rollout

COPIES = 11
STRETCH = 500  # Steps after which the policy is asked again.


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

    def repeats_its_answers(self) -> bool:
        """Ask the recorded questions again, shuffled and in one batch, and then forget them."""
        observations, masks, answers = map(np.concatenate, zip(*self.records, strict=True))
        self.records.clear()
        order = np.random.default_rng(0).permutation(len(answers))
        again = self.actor.answer(observations[order], masks[order], np.ones(len(order), bool))
        # The tolerance is for probabilities: a network may round differently in a batch of another size.
        return again.shape == answers.shape and np.allclose(again, answers[order], rtol=0, atol=1e-5)


def hides_memory_or_chance(baseline: Baseline, policy: Policy, steps_wanted: Callable[[], int]) -> bool:
    """Play a policy, ask it again about all that it saw in another order, and compare the answers.

    Args:
        baseline: The system's baseline.
        policy: A policy that takes batches of raw observations.
        steps_wanted: Tells how many steps to play in all, by what is known of the policy so far. The check
            ends where a discount leaves nothing to count.

    Returns:
        Whether the answers differ. False for a policy that declares a state, which hides nothing.
    """
    recorder = _Recorder(Actor(policy, baseline.system.action_space()))
    rollout = Rollout(baseline.system, recorder, COPIES, seed=0)
    rollout.run(1)
    if recorder.actor.state is not None:
        return False
    steps = 1.0
    while rollout.running.any():
        stretch = min(STRETCH, steps_wanted() - steps, horizon_of(baseline.system) - steps)
        if stretch <= 0:
            break
        rollout.run(stretch)
        steps += stretch
        if not recorder.repeats_its_answers():
            return True
    return False

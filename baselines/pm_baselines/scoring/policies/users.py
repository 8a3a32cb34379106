"""A user's policy, in any of the usual forms, as a `BatchPolicy` that is watched for a hidden memory."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from pm_baselines.core.actor import checked_answer
from pm_baselines.core.policy import BatchPolicy, Policy
from pm_baselines.scoring.batches import map_arrays, rows, stack
from pm_baselines.scoring.policies.calling import FunctionPolicy
from pm_baselines.scoring.policies.sb3_models import is_stock_sb3
from pm_baselines.scoring.snapshots import NotCopyable, Snapshot

RANDOM_TRIALS = 100  # Calls in which a random number that is shared by a whole batch should show.


class UsersPolicy(BatchPolicy):
    """A user's policy, with a snapshot from before it was first asked.

    Args:
        policy: A function, or an object with `predict`.
        space: The action space that it acts in.
        normalize: What to do to a batch of observations before the policy sees it.

    Attributes:
        declares_state: Whether it is known to declare its memory, so that a short check will do.
        takes_batches: False for a function of one observation.
        rows_interact: Whether its answer for one observation of a batch depends on the others.
    """

    def __init__(self, policy: Policy, space: spaces.Space, normalize: Callable[[Any], Any] | None) -> None:
        self._policy = FunctionPolicy(policy)
        self._function = getattr(policy, "predict", policy)
        self._snapshot = Snapshot(self._function)
        self._space, self._normalize = space, normalize
        self._restarts = self._must_restart = False
        self.declares_state = is_stock_sb3(policy)
        self.takes_batches, self.rows_interact = True, False

    def predict(
        self, observations: Any, state: Any, episode_start: np.ndarray, action_masks: np.ndarray
    ) -> tuple[np.ndarray, Any]:
        if self._restarts and episode_start.all() and self.has_changed():
            self._policy = self._as_handed_over()
        return self._ask(self._policy, observations, state, episode_start, action_masks)

    def _ask(
        self, policy: FunctionPolicy, observations: Any, state: Any, starts: np.ndarray, masks: np.ndarray
    ) -> tuple[np.ndarray, Any]:
        # These are copies, since a policy may write into its arguments, and into the array that it returned.
        observations, masks = map_arrays(np.array, observations), masks.copy()
        if self._normalize:
            observations = self._normalize(observations)
        if self.takes_batches:
            answers, state = policy.predict(observations, state, starts, masks)
            return answers.copy(), state
        states = state or [None] * len(starts)
        pairs = [
            policy.predict(rows(observations, i), states[i], starts[i], masks[i]) for i in range(len(starts))
        ]
        answers, states = stack([answer for answer, _ in pairs]), [state for _, state in pairs]
        if isinstance(self._space, spaces.Discrete) and answers.shape == (len(starts), 1):
            answers = answers[:, 0]
        return answers, None if all(state is None for state in states) else states

    def has_changed(self) -> bool:
        """Whether asking the policy has changed its variables, so that it may have a memory."""
        return self._snapshot.differs_from(self._function)

    def has_drawn(self) -> bool:
        """Whether random numbers have been drawn since the policy was handed over."""
        return self._snapshot.random_numbers_were_drawn()

    def restart_with_each_episode(self, required: bool) -> None:
        """From now on, let episodes begin with the policy as it was handed over.

        Args:
            required: Whether to refuse a policy that cannot be copied, or let it go on with its memory.
        """
        self._restarts, self._must_restart = True, required

    def _as_handed_over(self) -> FunctionPolicy:
        try:
            return self._policy.calling(self._snapshot.copy())
        except NotCopyable as error:
            if not self._must_restart:
                return self._policy
            raise ValueError(
                f"policy: it has a memory that cannot be reset ({error}); declare it as a state: give the "
                "policy a method predict(observations, state, episode_start) that returns the actions and "
                "the next state"
            ) from None

    def find_form(self, observations: Any, masks: np.ndarray) -> None:
        """Find out, by trial on copies of the policy, whether it takes batches and treats their rows apart.

        Args:
            observations: A batch whose size is no length of an observation or of a row of actions.
            masks: The open actions of that batch.
        """

        def trial(picked: list[int], policy: FunctionPolicy | None = None) -> np.ndarray | None:
            policy, starts = policy or self._as_handed_over(), np.ones(len(picked), bool)
            try:
                answer, _ = self._ask(policy, rows(observations, picked), None, starts, masks[picked])
                return checked_answer(answer, self._space, len(picked))
            except Exception:
                return None

        all_rows = list(range(len(masks)))
        together = trial(all_rows)
        if together is None:
            self.takes_batches = False
            if trial([0]) is None:
                self.takes_batches = True  # The policy is at fault, and scoring will show its own error.
        elif self.has_drawn():
            policy = self._as_handed_over()
            self.rows_interact = _share_a_draw([trial(all_rows * 2, policy) for _ in range(RANDOM_TRIALS)])
        else:
            alone = [answer for row in all_rows if (answer := trial([row])) is not None]
            if len(alone) == len(all_rows):
                self.rows_interact = not np.allclose(np.concatenate(alone), together, atol=1e-4)


def _share_a_draw(trials: list[Any]) -> bool:
    """Whether a batch's two equal halves got equal answers in each trial, but not from trial to trial."""
    if any(answer is None for answer in trials):
        return False
    first_halves, second_halves = np.split(np.array(trials), 2, axis=1)
    return np.array_equal(first_halves, second_halves) and not (first_halves == first_halves[0]).all()

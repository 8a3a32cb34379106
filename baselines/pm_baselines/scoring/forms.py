"""From a user's policy, in any of the usual forms, to one that answers batches."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from pm_baselines.core.environments import is_instance
from pm_baselines.core.policy import Policy
from pm_baselines.scoring.actor import Caller, checked_answer, function_of
from pm_baselines.scoring.batches import rows, stack
from pm_baselines.scoring.snapshots import NotCopyable, Snapshot

DECLARE_A_STATE = (
    "declare it as a state: give the policy a method predict(observations, state, episode_start) "
    "that returns the actions and the next state"
)
COIN_TOSSES = 100  # Calls in which a coin that is shared by a whole batch should show.


def is_network(policy: Policy) -> bool:
    """Whether the policy is a torch module that has no `predict` of its own."""
    return is_instance(policy, "torch.nn:Module") and not hasattr(policy, "predict")


class UsersPolicy:
    """A user's policy behind SB3's `predict`, with a snapshot from before it was first asked.

    Args:
        policy: The policy, in any form.
        space: The action space that it acts in.
        normalize: What to do to a batch of observations before the policy sees it.

    Attributes:
        takes_batches: False for a function of one observation.
        rows_interact: Whether its answer for one observation of a batch depends on the others.
    """

    def __init__(self, policy: Any, space: spaces.Space, normalize: Callable[[Any], Any] | None) -> None:
        if is_network(policy):
            from pm_baselines.scoring.networks import NetworkPolicy

            policy = NetworkPolicy(policy, space)
        self._is_predict = hasattr(policy, "predict")
        self._function = function_of(policy)
        self._space, self._normalize = space, normalize
        self._snapshot = Snapshot(self._function)
        self._call = Caller(self._function, self._is_predict)
        self._restarts = False
        self._may_go_on = False
        self.takes_batches = True
        self.rows_interact = False

    def predict(
        self, observations: Any, state: Any, episode_start: np.ndarray, action_masks: np.ndarray
    ) -> tuple[np.ndarray, Any]:
        """Return the answers for a batch, and the policy's next state or None."""
        if self._restarts and episode_start.all():
            self.restart()
        return self._ask(self._call, observations, action_masks, state, episode_start)

    def _ask(
        self, call: Caller, observations: Any, masks: np.ndarray, state: Any, starts: np.ndarray
    ) -> tuple[np.ndarray, Any]:
        if self._normalize:
            observations = self._normalize(observations)
        if self.takes_batches:
            return call(observations, masks, state, starts)
        states = state or [None] * len(starts)
        pairs = [call(rows(observations, i), masks[i], states[i], starts[i]) for i in range(len(starts))]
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

    def restart_with_each_episode(self, may_go_on: bool) -> None:
        """From now on, let episodes begin with the policy as it was handed over.

        Args:
            may_go_on: Whether a policy that cannot be copied may go on with the memory that it has.
        """
        self._restarts, self._may_go_on = True, may_go_on

    def restart(self) -> None:
        """Go on with a copy of the policy as it was handed over, if it has changed since."""
        if not self.has_changed():
            return
        try:
            self._call = Caller(self._snapshot.copy(), self._is_predict)
        except NotCopyable as error:
            if self._restarts and not self._may_go_on:
                raise ValueError(
                    f"policy: it has a memory that cannot be reset ({error}); {DECLARE_A_STATE}"
                ) from None

    def find_form(self, observations: Any, masks: np.ndarray) -> None:
        """Find out, by trial on copies of the policy, whether it takes batches and treats their rows apart.

        Args:
            observations: A batch whose size is no length of an observation or of a row of actions.
            masks: The open actions of that batch.
        """
        together = self._trial(observations, masks)
        if together is None:
            self.takes_batches = False
            if self._trial(rows(observations, slice(1)), masks[:1]) is None:
                self.takes_batches = True  # The policy is at fault, and scoring will show its own error.
        elif self.has_drawn():
            self.rows_interact = self._shares_a_coin(observations, masks)
        else:
            alone = [self._trial(rows(observations, [i]), masks[[i]]) for i in range(len(masks))]
            answers = [answer for answer in alone if answer is not None]
            if len(answers) == len(masks):
                self.rows_interact = not np.allclose(stack(answers)[:, 0], together, atol=1e-4)

    def _shares_a_coin(self, observations: Any, masks: np.ndarray) -> bool:
        """Whether equal observations get equal answers within each call, but not from call to call."""
        twice = list(range(len(masks))) * 2
        call = self._spare_caller()
        trials = [self._trial(rows(observations, twice), masks[twice], call) for _ in range(COIN_TOSSES)]
        answers = np.array([answer for answer in trials if answer is not None])
        if len(answers) < COIN_TOSSES:
            return False
        first_half, second_half = np.split(answers, 2, axis=1)
        return np.array_equal(first_half, second_half) and not (answers == answers[0]).all()

    def _spare_caller(self) -> Caller:
        try:
            return Caller(self._snapshot.copy(), self._is_predict)
        except NotCopyable:
            return self._call

    def _trial(self, observations: Any, masks: np.ndarray, call: Caller | None = None) -> np.ndarray | None:
        """Return the checked answer of a copy of the policy, or None if it gives none."""
        starts = np.ones(len(masks), bool)
        try:
            answer, _ = self._ask(call or self._spare_caller(), observations, masks, None, starts)
            return checked_answer(answer, self._space, len(masks))
        except Exception:
            return None

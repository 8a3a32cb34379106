"""Exact scores, and the checks that a policy depends on nothing but the observation."""

import numpy as np

from pm_baselines.core.baseline import horizon_of
from pm_baselines.core.results import Estimate
from pm_baselines.core.rollouts import Rollout
from pm_baselines.scoring.adaptation import Subject
from pm_baselines.scoring.environments.stateless import FoldedPolicy
from pm_baselines.scoring.policies.users import UsersPolicy

COPIES = 11
SHORT_CHECK, USUAL_CHECK, LONG_CHECK = 60, 1000, 50_000  # Steps of each copy.
STRETCH = 500  # Steps after which the policy is asked again.
REPEATS = 8  # How often a policy that draws random numbers must get the same exact score again.


def exact_estimate(subject: Subject) -> Estimate | None:
    """Return what a policy earns with no sampling, or None if it must be simulated."""
    baseline, watched = subject.baseline, subject.watched
    if not baseline.scores_exactly or subject.wrappers is not None:
        return None
    if watched is None:
        return baseline.exact_estimate(subject.policy)
    try:
        if watched.rows_interact or not repeats_its_answers(subject, watched):
            return None
        exact = baseline.exact_estimate(subject.policy)
        if isinstance(subject.policy, FoldedPolicy) and subject.policy.has_drawn:
            return None
        # It may draw in a state that is seldom visited.
        repeats = REPEATS if exact is not None and watched.has_drawn() else 0
        return (
            exact if all(baseline.exact_estimate(subject.policy) == exact for _ in range(repeats)) else None
        )
    except Exception:
        if watched.has_changed():  # Its memory may have room for one size of batch only.
            return None
        raise


def repeats_its_answers(subject: Subject, watched: UsersPolicy) -> bool:
    """Play a policy, ask it again about all that it saw in another order, and compare the answers.

    The check is long if the policy changes its variables or draws random numbers, but it ends where a
    discount leaves nothing to count.
    """
    system = subject.baseline.system
    rollout = Rollout(system, subject.policy, COPIES, seed=0)
    steps = [rollout.step()]
    if rollout.actor.state is not None:  # It hides nothing, and the baseline decides what to do with a state.
        return True
    played = 1
    while rollout.running.any():
        planned = SHORT_CHECK if watched.declares_state else USUAL_CHECK
        if watched.has_changed() or watched.has_drawn():
            planned = LONG_CHECK
        stretch = int(min(STRETCH, planned - played, horizon_of(system) - played))
        if stretch <= 0:
            break
        steps += [rollout.step() for _ in range(stretch) if rollout.running.any()]
        observations, masks, answers, _, _ = map(np.concatenate, zip(*steps, strict=True))
        order = np.random.default_rng(0).permutation(len(answers))
        again = rollout.actor.answer(observations[order], masks[order], np.ones(len(order), bool))
        # The tolerance is for probabilities: a network may round differently in a batch of another size.
        if again.shape != answers.shape or not np.allclose(again, answers[order], rtol=0, atol=1e-5):
            return False
        steps, played = [], played + stretch
    return True

"""Simulated scores on the hidden chamber, with the solver's value function as a control variate.

For any function V of the belief, a policy's value is V at the start plus the expected discounted sum of the
advantages, ``E[reward + discount V(next belief)] - V(belief)``. The simulation adds up advantages in place of
rewards. With the solver's V they are small, and so is the noise. A rare and dear failure counts with its
chance at every step, whether or not it is drawn.

Stopping after t steps leaves out ``discount^t (value of the policy - V)`` at the belief then reached. That is
at most ``discount^t (max |reward| / (1 - discount) + max |V|)``, and the simulation goes on until this is
small beside the standard error. No fixed cut-off would do, because one cost may be 1e9 times another.
"""

import math
from collections.abc import Sequence

import numpy as np

from pm_baselines.core.policy import Policy
from pm_baselines.core.results import Estimate
from pm_baselines.pomdp.controller import AlphaVectors
from pm_baselines.pomdp.model import Pomdp
from pm_baselines.scoring.actor import Actor
from pm_baselines.systems.cluster.chamber_pomdp import PM, RUN, seen_state
from pm_envs.systems.cluster.batch import ToolBatch
from pm_envs.systems.cluster.chamber import HiddenChamber
from pm_envs.systems.cluster.state import EXACT

NEGLIGIBLE = 1e-9  # The share of the smallest price or cost that the horizon may leave out of a step.
TAIL_IN_STDERRS = 0.25  # The most that stopping before the horizon may leave out.
STEPS_BETWEEN_CHECKS = 20
KEPT_VECTORS = 24  # For each seen state. Fewer vectors are quicker, and leave the mean as it is.
SAMPLED_BELIEFS = 1000  # The vectors that are kept are those that matter most at so many random beliefs.


def horizon(system: HiddenChamber) -> int:
    """Return the steps after which even the largest price or cost is negligible beside the smallest."""
    amounts = [system.made.price, system.pm_cost, system.cm_cost]
    amounts = [amount for amount in amounts if amount > 0] or [1.0]
    log_weight = math.log(NEGLIGIBLE) + math.log(min(amounts)) - math.log(max(amounts))
    # The first price comes only after a whole route, which matters when the discount is small.
    return len(system.made.route) + math.ceil(log_weight / math.log(system.discount))


class AdvantageScorer:
    """Score policies on one hidden chamber.

    Args:
        system: The chamber.
        pomdp: Its POMDP.
        vectors: The value function. Any will give the right mean, and a good one gives little noise.
    """

    def __init__(self, system: HiddenChamber, pomdp: Pomdp, vectors: AlphaVectors) -> None:
        self.system = system
        self.pomdp = pomdp
        beliefs = np.random.default_rng(0).dirichlet(np.full(len(pomdp.start), 0.3), SAMPLED_BELIEFS)
        self.vectors = vectors.thinned(KEPT_VECTORS, np.vstack([pomdp.start, beliefs]))
        largest_value = max(np.abs(of_state).max() for of_state in self.vectors.vectors)
        self._largest_tail = np.abs(pomdp.rewards).max() / (1 - pomdp.discount) + largest_value

    def estimate(self, policy: Policy, episodes: int, seed: Sequence[int]) -> Estimate:
        """Simulate so many episodes of a policy, and return its value with the standard error."""
        system, pomdp = self.system, self.pomdp
        system_rng, policy_rng = np.random.default_rng(seed).spawn(2)
        batch, actor = ToolBatch(system, episodes), Actor(policy, system.action_space())
        all_copies, state = np.ones(episodes, bool), batch.state
        batch.reset(system_rng, all_copies)

        start_value = self.vectors.values(pomdp.start[None], np.zeros(1, int))[0]
        totals = np.full(episodes, start_value)
        for step in range(horizon(system)):
            weight = system.discount**step
            if step % STEPS_BETWEEN_CHECKS == 0 and self._can_stop(weight, totals):
                break
            masks = batch.masks()
            wanted = actor.act(batch.observe(), masks, np.full(episodes, step == 0), policy_rng)
            actions = np.where(masks[:, PM], wanted, RUN)
            seen = seen_state(system, state.wafers["step"][:, 0], state.chambers["streak"][:, 0])
            totals += weight * self.vectors.advantages(pomdp, state.beliefs[:, EXACT, 0], seen, actions)
            batch.step(actions, all_copies)
        return Estimate.of_samples(totals)

    def _can_stop(self, weight: float, totals: np.ndarray) -> bool:
        """Whether all that is still to come, discounted by `weight`, is small beside the standard error."""
        stderr = totals.std() / math.sqrt(len(totals))
        return weight * self._largest_tail <= TAIL_IN_STDERRS * stderr

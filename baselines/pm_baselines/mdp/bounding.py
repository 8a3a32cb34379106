"""From a solver's answer to the closest bounds that `certificates` can prove for it.

A certificate holds for any values, so this module is free to choose good ones, and a mistake here can only
make the bounds wider.

A certificate is as wide as its worst state's rounding, even if that state has huge costs and is hardly ever
visited. Where that spoils a proof, the values are shifted to those of a model whose rewards are a little
higher (for the upper bound) or lower (for the lower bound), by a margin above each state's own rounding. The
rounding of a state then counts only as often as the state is visited.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pm_baselines.core.results import CERTIFIED
from pm_baselines.mdp import certificates
from pm_baselines.mdp.bellman import average_residuals, discounted_residuals, of_actions
from pm_baselines.mdp.certificates import Bounds
from pm_baselines.mdp.chains import AverageEquations, IllConditioned, chain
from pm_envs.core.table import Table

MARGIN = 2  # The shift of the rewards, as a multiple of their rounding.
ROUNDING_WIDTH = 100  # Bounds that are more allowances apart than this are not apart because of rounding.


def average_bounds(table: Table, actions: np.ndarray, bias: np.ndarray) -> Bounds:
    """Bound the long-run average reward a step, given a solver's actions and relative values."""
    bounds = certificates.average(table, actions, bias)
    matrix, rewards = chain(table, actions)
    with suppress(IllConditioned):
        equations = AverageEquations(matrix)
        _, own_bias = equations.gain_and_bias(rewards)
        # The two differ where the policy has several recurrent classes, or the solver stopped early.
        for candidate in (own_bias, bias):
            correction = equations.correction(rewards, candidate)
            bounds = bounds.tightened(certificates.average(table, actions, candidate, correction))
            if _spoilt_by_rounding(bounds):
                errors = average_residuals(table, candidate, correction).errors
                _, shift = equations.gain_and_bias(MARGIN * of_actions(errors, actions))
                above = certificates.average(table, actions, candidate, correction + shift)
                below = certificates.average(table, actions, candidate, correction - shift)
                bounds = _with_shifted(bounds, above, below)
            if _proves_optimum(bounds):
                break
    return bounds


def discounted_bounds(table: Table, discount: float, actions: np.ndarray, values: np.ndarray) -> Bounds:
    """Bound the discounted reward, given a solver's actions and their values."""
    from pm_baselines.mdp import discounted  # Only this criterion needs Numba.

    bounds = certificates.discounted(table, discount, actions, values)
    if not _spoilt_by_rounding(bounds):
        return bounds
    residuals, errors = discounted_residuals(table, discount, values)
    _, shift_up = discounted.policy_iteration(replace(table, rewards=residuals + MARGIN * errors), discount)
    own_rewards = of_actions(residuals - MARGIN * errors, actions)
    shift_down = discounted.evaluate(table, discount, actions, rewards=own_rewards)
    above = certificates.discounted(table, discount, actions, values + shift_up, by_state=True)
    below = certificates.discounted(table, discount, actions, values + shift_down, by_state=True)
    return _with_shifted(bounds, above, below)


def _proves_optimum(bounds: Bounds) -> bool:
    return bounds.upper - bounds.lower <= CERTIFIED * abs(bounds.upper)


def _spoilt_by_rounding(bounds: Bounds) -> bool:
    return not _proves_optimum(bounds) and bounds.upper - bounds.lower <= ROUNDING_WIDTH * bounds.allowance


def _with_shifted(bounds: Bounds, above: Bounds, below: Bounds) -> Bounds:
    """Combine the proofs. Rounding has cost no more than the width that is left."""
    best = bounds.tightened(above).tightened(below)
    return best._replace(allowance=min(best.allowance, best.upper - best.lower))

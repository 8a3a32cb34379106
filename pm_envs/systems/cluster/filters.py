"""Beliefs about a chamber's condition, in compiled code.

A hidden tool keeps three filters for each chamber. `EXACT` is Bayes' rule on all that is seen. `PAPER` is
Celen's (2016) filter, which ignores whether the wafer was scrapped. `LAST_SYMBOL` is certain of the condition
that the last symbol suggests. A tool whose conditions are seen keeps only the first, which is always certain.
"""

import numpy as np

from pm_envs.core.compiled import part
from pm_envs.systems.cluster.state import EXACT, LAST_SYMBOL, NEW, PAPER, Model, State


@part
def as_observed(chance: float) -> float:
    """Round a chance as an observation does, so that compiled rules and policies break ties alike."""
    return np.float64(np.float32(chance))


@part
def set_known_condition(state: State, copy: int, chamber: int, known: int) -> None:
    """Make every filter of a chamber certain of a condition."""
    for filter in range(state.beliefs.shape[1]):
        for condition in range(state.beliefs.shape[3]):
            state.beliefs[copy, filter, chamber, condition] = condition == known
        state.wear[copy, filter, chamber] = known
    state.chambers[copy, chamber].known_new = known == NEW


@part
def _apply_bayes_rule(model: Model, state: State, copy: int, chamber: int, filter: int) -> None:
    status = state.chambers[copy, chamber]
    belief, posterior = state.beliefs[copy, filter, chamber], state.scratch[copy]
    if filter == EXACT:  # Scrap tells about the condition in which the operation began.
        for before in range(len(belief)):
            passes = model.yields[status.operation, chamber, before]
            belief[before] *= 1.0 - passes if status.scrapped else passes
    total = 0.0
    for after in range(len(belief)):
        prior = 0.0
        for before in range(len(belief)):
            prior += belief[before] * model.transitions[status.operation, chamber, before, after]
        posterior[after] = prior * model.emissions[chamber, after, status.symbol]
        total += posterior[after]
    wear = 0.0
    for after in range(len(belief)):
        belief[after] = posterior[after] / total if total > 0.0 else 1.0 / len(belief)  # 0 only by underflow.
        wear += after * as_observed(belief[after])
    state.wear[copy, filter, chamber] = wear


@part
def update_filters(model: Model, state: State, copy: int, chamber: int) -> None:
    """Update all filters of a hidden chamber that has ended an operation or a PM without failing."""
    status = state.chambers[copy, chamber]
    for filter in range(EXACT, PAPER + 1):
        _apply_bayes_rule(model, state, copy, chamber, filter)
    reading = model.readings[chamber, status.symbol]
    exact_wear = 0.0
    for condition in range(state.beliefs.shape[3]):
        state.beliefs[copy, LAST_SYMBOL, chamber, condition] = condition == reading
        exact_wear += condition * state.beliefs[copy, EXACT, chamber, condition]
    state.wear[copy, LAST_SYMBOL, chamber] = reading
    status.known_new = exact_wear == 0.0

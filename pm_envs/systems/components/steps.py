"""One period of a k-out-of-n system, compiled, for many copies at once."""

from typing import NamedTuple

import numpy as np

from pm_envs.core.compiled import categorical, compiled, in_place, uniform

LEAVE, REPLACE, INSPECT = range(3)
CHOICE_NAMES = ("leave", "replace", "inspect")
NO_SYMBOL = -1


class Model(NamedTuple):
    """The parameters as arrays. Those of a component with fewer conditions or symbols end in zeros."""

    transitions: np.ndarray
    """By (component, condition, next condition)."""
    emissions: np.ndarray
    """By (component, condition, symbol)."""
    start: np.ndarray
    """The observation at the start: the components' beliefs, one after another."""
    offsets: np.ndarray
    """Where each component's belief begins in an observation, and at last where the observation ends."""
    replace_success: np.ndarray
    """By component."""
    choices: np.ndarray
    """LEAVE, REPLACE or INSPECT, by (action, component)."""
    action_costs: np.ndarray
    """The cost of each action's replacements, inspections and setup."""
    needed: int
    failure_cost: float


class State(NamedTuple):
    """The state of all copies. The first axis of each array is the copy."""

    beliefs: np.ndarray
    """The components' beliefs, one after another."""
    conditions: np.ndarray
    """The true condition of each component."""
    symbols: np.ndarray
    """What each component showed in the last period, or NO_SYMBOL."""
    streams: np.ndarray


@in_place
def _down_chance(model: Model, beliefs: np.ndarray, working: np.ndarray) -> float:
    """The chance that fewer than `needed` components work. `working` is room for `needed` numbers.

    Only positive terms are added, so a tiny chance keeps its digits.
    """
    working[:] = 0.0  # The chance that exactly so many of the components so far work.
    working[0] = 1.0
    for component in range(len(model.offsets) - 1):
        failure = model.offsets[component + 1] - 1
        works = 0.0
        for place in range(model.offsets[component], failure):
            works += beliefs[place]
        for count in range(model.needed - 1, 0, -1):
            working[count] = working[count] * beliefs[failure] + working[count - 1] * works
        working[0] *= beliefs[failure]
    chance = 0.0
    for count in range(model.needed):
        chance += working[count]
    return chance


@in_place
def _update_belief(
    model: Model, component: int, choice: int, symbol: int, belief: np.ndarray, scratch: np.ndarray
) -> None:
    """Bayes' rule for one component over one period."""
    conditions = len(belief)
    if choice == REPLACE:
        success = model.replace_success[component]
        for condition in range(conditions):
            belief[condition] *= 1.0 - success
        belief[0] += success
    total = 0.0
    for after in range(conditions):
        chance = 0.0
        for before in range(conditions):
            chance += belief[before] * model.transitions[component, before, after]
        if choice == INSPECT:
            chance *= model.emissions[component, after, symbol]
        scratch[after] = chance
        total += chance
    for condition in range(conditions):
        belief[condition] = scratch[condition] / total


@compiled
def start_episodes(model: Model, state: State, which: np.ndarray) -> None:
    """Draw the true conditions of the copies where `which` is true from the start beliefs."""
    for copy in range(len(which)):
        if which[copy]:
            for component in range(len(model.offsets) - 1):
                start = model.start[model.offsets[component] : model.offsets[component + 1]]
                state.conditions[copy, component] = categorical(state.streams, copy, start)


@in_place
def advance(
    model: Model,
    state: State,
    actions: np.ndarray,
    active: np.ndarray,
    rewards: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Step the active copies and fill in their `rewards`. `scratch` is as long as an observation."""
    for copy in range(len(active)):
        if not active[copy]:
            continue
        beliefs = state.beliefs[copy]
        down_cost = model.failure_cost * _down_chance(model, beliefs, scratch[: model.needed])
        rewards[copy] -= model.action_costs[actions[copy]] + down_cost
        for component in range(len(model.offsets) - 1):
            # Three numbers are drawn whatever the choice, so that all policies meet the same ones.
            choice = model.choices[actions[copy], component]
            condition = state.conditions[copy, component]
            succeeds = uniform(state.streams, copy) < model.replace_success[component]
            if choice == REPLACE and succeeds:
                condition = 0
            condition = categorical(state.streams, copy, model.transitions[component, condition])
            symbol = categorical(state.streams, copy, model.emissions[component, condition])

            state.conditions[copy, component] = condition
            state.symbols[copy, component] = symbol if choice == INSPECT else NO_SYMBOL
            belief = beliefs[model.offsets[component] : model.offsets[component + 1]]
            _update_belief(model, component, choice, symbol, belief, scratch)

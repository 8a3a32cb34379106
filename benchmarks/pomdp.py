"""`solve_pomdp` on published problems. `python -m benchmarks.pomdp` prints the table of docs/pomdp.md."""

import itertools
import math
import time
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

import pm_baselines
from pm_envs.systems.components.system import Component, KOutOfN, published_parameters

Model = dict[str, Any]  # The arguments of `solve_pomdp`.
FAILED = 2


class Choice(NamedTuple):
    """What one action does to one component."""

    transitions: np.ndarray
    emissions: np.ndarray
    cost: float


def _choices(component: Component) -> list[Choice]:
    """Leave, replace and inspect. Without an inspection, all symbols are equally likely."""
    wear, readings = component.transitions, component.emissions
    renewal = (1 - component.replace_success) * np.eye(3)
    renewal[:, 0] += component.replace_success
    noise = np.full((3, 3), 1 / 3)
    return [
        Choice(wear, noise, 0),
        Choice(renewal @ wear, noise, component.replace_cost),
        Choice(wear, readings, component.inspect_cost),
    ]


def k_out_of_n(needed: int, count: int) -> Model:
    """A system that works while `needed` of its `count` components do, with a state for each combination."""
    system = KOutOfN.checked(published_parameters(count, needed))
    components, failure_cost = system.components, system.failure_cost
    conditions = np.array(list(itertools.product(range(3), repeat=count)))
    down = (conditions != FAILED).sum(axis=1) < needed
    actions = list(itertools.product(*map(_choices, components)))
    return {
        "transitions": np.array([reduce(np.kron, [one.transitions for one in action]) for action in actions]),
        "emissions": np.array([reduce(np.kron, [one.emissions for one in action]) for action in actions]),
        "rewards": np.array([-sum(one.cost for one in action) - failure_cost * down for action in actions]),
        "discount": system.discount,
        "start": reduce(np.kron, [component.start for component in components]),
    }


def rock_sample() -> Model:
    """RockSample(4,4) of Smith and Simmons (2004): a rover samples the good rocks and leaves to the east."""
    size, rocks, first_square = 4, [(3, 1), (2, 1), (1, 3), (1, 0)], (0, 2)
    steps = [(0, 1), (1, 0), (0, -1), (-1, 0)]
    first_check, sample = len(steps), len(steps) + len(rocks)
    squares = list(itertools.product(range(size), repeat=2))
    qualities = list(itertools.product((False, True), repeat=len(rocks)))
    numbers = {state: number for number, state in enumerate(itertools.product(squares, qualities))}
    end = len(numbers)

    # Unless changed below, an action is forbidden: it costs 100 and ends the episode.
    following = np.full((sample + 1, end + 1), end)
    rewards = np.full(following.shape, -100.0)
    rewards[:, end] = 0
    reads_good = np.ones(following.shape)
    for (square, good), state in numbers.items():
        for action, (east, north) in enumerate(steps):
            target = (square[0] + east, square[1] + north)
            if target in squares:
                following[action, state], rewards[action, state] = numbers[target, good], 0
            elif target[0] == size:
                rewards[action, state] = 10
        for rock, place in enumerate(rocks):
            check, efficiency = first_check + rock, math.exp(-math.dist(square, place))
            following[check, state], rewards[check, state] = state, 0
            reads_good[check, state] = (1 + efficiency) / 2 if good[rock] else (1 - efficiency) / 2
            if place == square:
                following[sample, state] = numbers[square, (*good[:rock], False, *good[rock + 1 :])]
                rewards[sample, state] = 10 if good[rock] else -10
    start = np.zeros(end + 1)
    start[[numbers[first_square, good] for good in qualities]] = 1 / len(qualities)
    return {
        "transitions": np.eye(end + 1)[following],
        "emissions": np.stack([reads_good, 1 - reads_good], axis=-1),
        "rewards": rewards,
        "discount": 0.95,
        "start": start,
    }


def tiger() -> Model:
    """The Tiger problem. The actions are to listen, to open the left door and to open the right one."""
    even = np.full((2, 2), 0.5)
    return {
        "transitions": np.array([np.eye(2), even, even]),
        "emissions": np.array([[[0.85, 0.15], [0.15, 0.85]], even, even]),
        "rewards": np.array([[-1, -1], [-100, 10], [10, -100]]),
        "discount": 0.95,
        "start": np.array([0.5, 0.5]),
    }


def main() -> None:
    """Solve each problem for at most 30 CPU seconds."""
    models = {"Tiger": tiger(), "RockSample(4,4)": rock_sample()}
    for count in (2, 3):
        models |= {f"{needed}-out-of-{count}": k_out_of_n(needed, count) for needed in range(1, count + 1)}
    print("| problem | states | `lower` | `upper` | CPU s |\n" + "| --- " * 5 + "|")
    for name, model in models.items():
        began = time.process_time()
        best = pm_baselines.solve_pomdp(**model, seconds=30)
        figures = f"{best.lower:.4f} | {best.upper:.4f} | {time.process_time() - began:.0f}"
        print(f"| {name} | {len(model['start'])} | {figures} |", flush=True)


if __name__ == "__main__":
    main()

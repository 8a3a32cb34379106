"""Policies: the rules of thumb, and the one that plays given schedules."""

from collections.abc import Callable

import numpy as np

from pm_baselines.core.policy import Policy
from pm_envs.systems.scheduling import decisions as column
from pm_envs.systems.scheduling.generator import INSTANCES

TIE = 1e-9


def earliest_start(observations: np.ndarray) -> np.ndarray:
    return np.ones(np.shape(observations)[:-1], np.int64)


def latest_start(observations: np.ndarray) -> np.ndarray:
    return (observations[..., column.FORCED] > 0).astype(np.int64)


def greedy(observations: np.ndarray) -> np.ndarray:
    """Start a task unless a later start is better with all else as projected: limits first, then profit.

    It consolidates, because a start beside a task that has the tool down already costs the least.
    """
    relief, gain = observations[..., column.RELIEF_OVER_WAITING], observations[..., column.GAIN_OVER_WAITING]
    return np.where(np.abs(relief) > TIE, relief > 0, gain >= -TIE).astype(np.int64)


RULES: dict[str, Policy] = {"earliest_start": earliest_start, "latest_start": latest_start, "greedy": greedy}


class Replay:
    """Plays the starts, counted from 0, that a function gives for each instance's number."""

    def __init__(self, periods: int, starts_of: Callable[[int], np.ndarray]) -> None:
        self._periods, self._starts_of = periods, starts_of

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        rows = np.atleast_2d(observations).astype(float)
        actions = np.ones(len(rows), np.int64)
        numbers = np.rint(rows[:, column.INSTANCE] * INSTANCES).astype(np.int64)
        free = rows[:, column.FORCED] == 0
        for number in np.unique(numbers[free]).tolist():
            starts, own = self._starts_of(number), free & (numbers == number)
            tasks = np.rint(rows[own, column.TASK] * len(starts)).astype(np.int64)
            actions[own] = starts[tasks] <= np.rint(rows[own, column.PERIOD] * self._periods)
        return actions.reshape(np.shape(observations)[:-1])

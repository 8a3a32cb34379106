"""Backward induction on the serial tool.

A stage is one operation of one wafer, and a state is the condition of every chamber. A run leads to the next
stage, or after scrap to the next wafer; a PM stays in its stage. Where the limit on PMs in a row can bind,
each chamber's count of them is part of the state.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pm_envs.systems.cluster.serial import SerialClusterTool

MAX_VALUES = 2 * 10**7  # Stages times states.
MAX_ROWS = 2 * 10**6  # Route steps times chambers times states.


@dataclass(frozen=True)
class Choices:
    """One route step. Matrices lead from each able chamber and state to each next state."""

    chambers: np.ndarray
    rewards: np.ndarray
    pm_open: np.ndarray
    passes: sparse.csr_array
    scraps: sparse.csr_array
    pms: sparse.csr_array


def state_count(system: SerialClusterTool, streaks: bool) -> int:
    return ((system.conditions - 1) * (system.conditions + 1 if streaks else 1)) ** len(system.chambers)


def fits(system: SerialClusterTool, streaks: bool) -> bool:
    states, rows = state_count(system, streaks), len(system.model.steps) * len(system.chambers)
    return states * system.operation_count <= MAX_VALUES and states * rows <= MAX_ROWS


class Stages:
    """The serial tool as a finite-horizon decision process. Without `streaks`, PMs in a row are unlimited."""

    def __init__(self, system: SerialClusterTool, streaks: bool) -> None:
        self.system, m = system, system.model
        self.levels = system.conditions + 1 if streaks else 1
        self.shape = ((system.conditions - 1) * self.levels,) * len(system.chambers)
        self.local = np.indices(self.shape).reshape(len(self.shape), -1).T
        self.conditions, self.streaks = np.divmod(self.local, self.levels)
        products = np.repeat(m.sequence, m.lot_size)
        lengths = np.bincount(m.steps["product"])[products]
        self.first_stage = np.concatenate([[0], lengths.cumsum()])
        self.wafers = np.repeat(np.arange(len(products)), lengths)
        places = np.arange(len(self.wafers)) - self.first_stage[self.wafers]
        self.steps = m.products["first_step"][products][self.wafers] + places
        self.choices = [self._choices(step) for step in m.steps]

    def _on_chamber(self, c: int, moves: np.ndarray, streak_moves: np.ndarray) -> sparse.csr_array:
        before, after = (sparse.eye_array(self.shape[0] ** n) for n in (c, len(self.shape) - c - 1))
        own = sparse.csr_array(np.kron(moves, streak_moves))
        return sparse.kron(sparse.kron(before, own, "csr"), after, "csr")

    def _choices(self, step: np.void) -> Choices:
        m, operation = self.system.model, step["operation"]
        chambers = np.flatnonzero(self.system.able[operation])
        cleared, counted = np.eye(self.levels)[[0] * self.levels], np.eye(self.levels, k=self.levels > 1)
        rewards, passes, scraps, pms = [], [], [], []
        for c in chambers.tolist():
            yields, failures = m.yields[operation, c, :-1], m.moves[operation, c, :-1, -1]
            moves = m.moves[operation, c, :-1, :-1].copy()
            moves[:, 0] += failures
            rewards.append(
                (step["last"] * step["price"] * yields - m.cm_cost * failures)[self.conditions[:, c]]
            )
            passes.append(self._on_chamber(c, yields[:, None] * moves, cleared))
            scraps.append(self._on_chamber(c, (1 - yields[:, None]) * moves, cleared))
            pms.append(self._on_chamber(c, m.moves[-1, c, :-1, :-1], counted))
        pm_open = ((self.conditions > 0) & (self.streaks < self.system.conditions)).T[chambers]
        stacked = [sparse.vstack(blocks, "csr") for blocks in (passes, scraps, pms)]
        return Choices(chambers, np.array(rewards), pm_open, *stacked)

    def _backwards(self, values: np.ndarray) -> Iterator[tuple[int, Choices, np.ndarray]]:
        """From the last stage on: its choices, and the value of each run by the later stages' `values`."""
        for stage in reversed(range(len(self.steps))):
            choices, next_wafer = self.choices[self.steps[stage]], self.first_stage[self.wafers[stage] + 1]
            onward = choices.passes @ values[stage + 1] + choices.scraps @ values[next_wafer]
            yield stage, choices, choices.rewards + onward.reshape(choices.rewards.shape)

    def _pm_values(self, choices: Choices, values: np.ndarray) -> np.ndarray:
        return (choices.pms @ values).reshape(choices.rewards.shape) - self.system.pm_cost

    def _table(self) -> np.ndarray:
        return np.zeros((len(self.steps) + 1, len(self.local)))

    def solve(self) -> tuple[np.ndarray, np.ndarray]:
        """The optimal values and actions, by stage and state."""
        values, chambers = self._table(), len(self.shape)
        actions = np.zeros((len(self.steps), len(self.local)), np.uint8)
        for stage, choices, runs in self._backwards(values):
            best = values[stage] = runs.max(axis=0)
            for _ in range(1000):
                pms = np.where(choices.pm_open, self._pm_values(choices, values[stage]), -np.inf)
                before, values[stage] = values[stage].copy(), np.maximum(best, pms.max(axis=0))
                if (values[stage] - before).max() <= 1e-14 * abs(best[0]):
                    break
            names = np.concatenate([choices.chambers, chambers + choices.chambers])
            actions[stage] = names[np.concatenate([runs, pms]).argmax(axis=0)]
        return values, actions

    def certify(self, values: np.ndarray, actions: np.ndarray) -> tuple[float, float]:
        """From any values: bounds on what `actions` earn and on the optimum.

        Each decision is off by at most the Bellman residual, and the environment limits their number.
        """
        below = above = 0.0
        states, chambers = np.arange(len(self.local)), len(self.shape)
        for stage, choices, runs in self._backwards(values):
            worth = np.full((2 * chambers, len(states)), -np.inf)
            worth[choices.chambers] = runs
            pms = self._pm_values(choices, values[stage])
            worth[chambers + choices.chambers] = np.where(choices.pm_open, pms, -np.inf)
            above = max(above, (worth.max(axis=0) - values[stage]).max())
            below = max(below, (values[stage] - worth[actions[stage], states]).max())
        decisions = len(self.steps) + self.system.conditions * (len(self.steps) + chambers)
        return float(values[0, 0] - decisions * below), float(values[0, 0] + decisions * above)

    def score(self, answers: Iterable[np.ndarray]) -> float:
        """The value of a policy, given from the last stage on as each state's action or probabilities."""
        values, chambers = self._table(), len(self.shape)
        fallbacks = [self.conditions.T[choices.chambers].argmin(axis=0) for choices in self.choices]
        for (stage, choices, runs), answer in zip(self._backwards(values), answers, strict=True):
            chances = answer.T if answer.ndim == 2 else (np.arange(2 * chambers)[:, None] == answer) * 1.0
            to_run, to_pm = chances[choices.chambers], chances[chambers + choices.chambers] * choices.pm_open
            masked = 1 - to_run.sum(axis=0) - to_pm.sum(axis=0)
            fallback = runs[fallbacks[self.steps[stage]], np.arange(len(masked))]
            ran = values[stage] = (to_run * runs).sum(axis=0) + masked * fallback
            for _ in range(chambers * self.system.conditions):  # No longer chain of PMs is open.
                before = values[stage].copy()
                values[stage] = ran + (to_pm * self._pm_values(choices, before)).sum(axis=0)
                if np.array_equal(before, values[stage]):
                    break
        return float(values[0, 0])

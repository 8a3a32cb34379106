"""The paper's searches for trigger policies: enumeration by chamber, then tabu search."""

import itertools
from collections import deque
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from pm_baselines.systems.cluster.luck import worths_of
from pm_baselines.systems.cluster.plans import Plan, Triggers, triggers_of
from pm_baselines.systems.cluster.rollouts import NO_WORTHS, rollouts
from pm_envs.systems.cluster.process import Production

P = TypeVar("P", bound=Plan)
MAX_ENUMERATED = 4096
ALPHAS = (0.3, 0.4, 0.55, 0.7, 0.85, 0.95)


@dataclass(frozen=True)
class Budget:
    """The effort of a search. The defaults are the paper's (Tables 6 and 14)."""

    enumeration_episodes: int = 40
    episodes: int = 40
    """For each neighbour in a tabu search."""
    iterations: int = 20
    tabu_length: int = 5
    trigger_neighbours: int = 15
    sequence_neighbours: int = 10
    final_episodes: int = 0
    """If 0, candidates are compared as in the paper: once, each on its own random numbers. Otherwise they
    share random numbers, luck is taken out of their profits, and the better ones race on until the last few
    have had this many episodes."""


PAPER = Budget()
PAPER_CHAPTER_3 = Budget(trigger_neighbours=10)
LARGE = Budget(iterations=60, trigger_neighbours=30, final_episodes=600)


class Search:
    """Searches on one system. No two comparisons share random numbers, nor any with a whole-number seed."""

    def __init__(self, system: Production, budget: Budget, seed: int = 0, threads: int | None = None) -> None:
        self.system, self.budget, self.threads = system, budget, threads
        self.spent = 0
        """Episodes simulated so far."""
        self._worths = worths_of(system) if budget.final_episodes else NO_WORTHS
        self._rng = np.random.default_rng([seed, 1])
        self._seeds = ([seed, k] for k in itertools.count(2))

    def profits(self, plans: Sequence[Plan], episodes: int) -> np.ndarray:
        """Profit by plan and episode, on fresh random numbers that the plans share."""
        self.spent += len(plans) * episodes
        return rollouts(self.system, plans, episodes, next(self._seeds), self.threads, self._worths)[
            "steadied"
        ]

    def best(self, plans: Sequence[Plan], episodes: int) -> tuple[int, float]:
        """The place and the mean profit of the plan that looks best."""
        if not self.budget.final_episodes:
            means = np.array([self.profits([plan], episodes).mean() for plan in plans])
            return int(means.argmax()), float(means.max())
        alive, sums, done = np.arange(len(plans)), np.zeros(len(plans)), 0
        while True:
            sums[alive] += self.profits([plans[k] for k in alive.tolist()], episodes).sum(axis=1)
            done += episodes
            alive = alive[np.argsort(-sums[alive], kind="stable")][: max(len(alive) // 3, 2)]
            if done >= self.budget.final_episodes:
                return int(alive[0]), float(sums[alive[0]] / done)
            episodes = min(2 * done, self.budget.final_episodes - done)

    def choose(self, plans: Sequence[P]) -> P:
        return plans[self.best(plans, self.budget.episodes)[0]]

    def by_chamber(self, like: Triggers) -> Triggers:
        """The best with one trigger a chamber: by enumeration, or if too many, a chamber at a time."""
        chambers, triggers = len(self.system.chambers), range(2, self.system.conditions + 1)
        if len(triggers) ** chambers > MAX_ENUMERATED:
            return self.chamber_by_chamber(like)
        vectors = itertools.product(triggers, repeat=chambers)
        plans = [replace(like, table=triggers_of(self.system, vector).table) for vector in vectors]
        return plans[self.best(plans, self.budget.enumeration_episodes)[0]]

    def chamber_by_chamber(self, plan: Triggers) -> Triggers:
        for c in range(len(self.system.chambers)):
            triggers = range(2, self.system.conditions + 1)
            plan = self.choose([_with_trigger(plan, (slice(None), c), trigger) for trigger in triggers])
        return plan

    def by_alpha(self, plan: Triggers) -> Triggers:
        return self.choose([replace(plan, alpha=alpha) for alpha in ALPHAS])

    def tabu(self, plan: Triggers, sequencing: bool = False) -> Triggers:
        """Tabu search over the triggers by operation and, with `sequencing`, over the order of the lots.

        A move is tabu if it changes a cell, or swaps two places, that one of the latest moves did, unless it
        beats the best profit seen.
        """
        budget = self.budget
        record, record_profit = plan, self.best([plan], budget.episodes)[1]
        visited, recent = [plan], deque[Hashable](maxlen=budget.tabu_length)
        for _ in range(budget.iterations):
            for neighbourhood in (self._swaps, self._changes) if sequencing else (self._changes,):
                moves = list(neighbourhood(plan))
                if budget.final_episodes:
                    moves.insert(0, (None, plan))  # With enough episodes to tell, staying is a fair rival.
                while moves:
                    place, profit = self.best([neighbour for _, neighbour in moves], budget.episodes)
                    move, neighbour = moves[place]
                    if move is None or move not in recent or profit > record_profit:
                        plan = neighbour
                        recent.append(move)
                        if profit > record_profit:
                            record, record_profit = plan, profit
                        break
                    moves = [(other, rival) for other, rival in moves if other is None or other not in recent]
            if plan is not visited[-1]:
                visited.append(plan)
        # The record is the luckiest of many estimates, so a search that can afford it looks again.
        return self.choose(visited) if budget.final_episodes else record

    def _changes(self, plan: Triggers) -> Iterator[tuple[Hashable, Triggers]]:
        changes = [
            ((operation, c), trigger)
            for operation, c in np.argwhere(self.system.able).tolist()
            for trigger in range(2, self.system.conditions + 1)
            if trigger != plan.table[operation, c]
        ]
        for k in self._rng.permutation(len(changes))[: self.budget.trigger_neighbours]:
            yield changes[k][0], _with_trigger(plan, *changes[k])

    def _swaps(self, plan: Triggers) -> Iterator[tuple[Hashable, Triggers]]:
        for first in self._rng.integers(len(plan.sequence), size=self.budget.sequence_neighbours):
            if len(others := np.flatnonzero(plan.sequence != plan.sequence[first])):
                second, sequence = self._rng.choice(others), plan.sequence.copy()
                sequence[[first, second]] = sequence[[second, first]]
                yield frozenset((first, second)), replace(plan, sequence=sequence)

    def classes(self, like: Triggers) -> dict[str, Triggers]:
        """The paper's policy classes, each searched from the best of the one before."""
        found = {"by_chamber": self.by_chamber(like)}
        found["by_operation"] = self.tabu(found["by_chamber"])
        if self.system.model.orders_lots:
            start = found["by_operation"]
            if not self.budget.final_episodes:  # The paper starts from a random order.
                start = replace(start, sequence=self._rng.permutation(start.sequence))
            found["integrated"] = self.tabu(start, sequencing=True)
        return found


def _with_trigger(plan: Triggers, cell: tuple[int | slice, int], trigger: int) -> Triggers:
    triggers = plan.table.copy()
    triggers[cell] = trigger
    return replace(plan, table=triggers)

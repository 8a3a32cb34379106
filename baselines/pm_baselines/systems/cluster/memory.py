"""Policies on beliefs, for environments that give only symbols."""

from typing import Any, Protocol

import numpy as np

from pm_envs.systems.cluster.process import Process


class BeliefRule(Protocol):
    def decide(self, seen: dict[str, np.ndarray], beliefs: np.ndarray) -> np.ndarray: ...


class Remembering:
    """A recurrent policy whose state is a filter, worked out from what the observations report."""

    def __init__(self, system: Process, rule: BeliefRule, filter: str) -> None:
        self.system, self.rule, self.filter = system, rule, filter

    def predict(
        self,
        observation: np.ndarray,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, np.ndarray]:
        seen = self.system.blocks(np.atleast_2d(observation))
        beliefs = self.update(seen, state)
        actions = self.rule.decide(seen, beliefs)
        return actions.reshape(np.shape(observation)[:-1]), beliefs

    def update(self, seen: dict[str, np.ndarray], before: np.ndarray | None) -> np.ndarray:
        """Beliefs of shape (copy, chamber, working condition) after these observations."""
        model = self.system.model
        certain = np.eye(self.system.conditions - 1)
        # A chamber that has failed, or has done nothing yet in this episode, is new.
        new = (seen["failed"] > 0) | (seen["operation"] == 0)
        beliefs = np.where(new[..., None], certain[0], certain[0] if before is None else before)
        rows, chambers = np.nonzero((seen["finished"] > 0) & ~new)
        symbols = seen["symbol"].reshape(*new.shape, -1)[rows, chambers].argmax(axis=1)
        if self.filter == "symbol":
            beliefs[rows, chambers] = certain[model.readings[chambers, symbols]]
            return beliefs
        operations = np.rint(seen["operation"][rows, chambers] * len(model.moves)).astype(int) - 1
        weights = beliefs[rows, chambers]
        if self.filter == "exact":
            passes = model.yields[operations, chambers, :-1]
            weights *= np.where(seen["scrapped"][rows, chambers, None] > 0, 1 - passes, passes)
        weights = np.einsum("nx,nxy->ny", weights, model.moves[operations, chambers, :-1, :-1])
        weights *= model.emissions[chambers, :-1, symbols]
        weights[weights.sum(axis=1) == 0] = 1
        beliefs[rows, chambers] = weights / weights.sum(axis=1, keepdims=True)
        return beliefs

"""What the states of a finite system show: their observations, and their info with the masks."""

from typing import Any

import numpy as np

from pm_envs.core.compiled import in_place
from pm_envs.core.finite import FiniteSystem

MOST_RECENT = 2**15


@in_place
def _copy_records(states: np.ndarray, first: Any, second: Any, first_copies: Any, second_copies: Any) -> None:
    for i in range(len(states)):
        first_copies[i], second_copies[i] = first[states[i]], second[states[i]]


def _records(columns: dict[str, np.ndarray]) -> np.ndarray:
    layout = np.dtype([(name, each.dtype, each.shape[1:]) for name, each in columns.items()], align=True)
    return np.rec.fromarrays(list(columns.values()), layout).view(layout, np.ndarray)


class Views:
    def __init__(self, system: FiniteSystem) -> None:
        self._fields = system.states
        self._recent: dict[int, dict[str, Any]] = {}  # Copying a dict saves a sixth of a single step.
        self._observations, self._masks = system.observations, system.table.masks
        # Compiled code copies a record of fixed size several times quicker than `take` copies a row.
        self._seen = _records({"observation": self._observations})
        self._told = _records(system.states | {"action_mask": self._masks.view(np.uint8)})

    def of_one(self, state: int) -> tuple[np.ndarray, dict[str, Any]]:
        if (fields := self._recent.get(state)) is None:
            if len(self._recent) == MOST_RECENT:
                self._recent.clear()
            fields = self._recent[state] = {name: each.item(state) for name, each in self._fields.items()}
        info = fields.copy()
        info["action_mask"] = self._masks[state].copy()
        return self._observations[state].copy(), info

    def of(self, states: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        if len(states) < 512:  # Not worth compiling for.
            seen, told = self._seen.take(states), self._told.take(states)
        else:
            seen, told = np.empty(len(states), self._seen.dtype), np.empty(len(states), self._told.dtype)
            _copy_records(states, self._seen, self._told, seen, told)
        info = {name: told[name] for name in self._fields}
        info["action_mask"] = told["action_mask"].view(bool)
        return seen["observation"], info

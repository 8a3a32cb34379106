"""The words in which a finite system states its dynamics: phases, which hold the states, and outcomes.

The equations are written once for all states, with NumPy's broadcasting. Each field of a phase is an axis, so
`working["age"] + 1` is the next age in every working state, and `working.at(age=working["age"] + 1)` is the
number of the state that each one moves to.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

WORKING = 0
"""The phase of a machine that is not under repair."""
IN_PM = 1
"""The phase of a machine in preventive maintenance (PM)."""
IN_CM = 2
"""The phase of a machine in corrective maintenance (CM), the repair after a failure."""
PHASE_NAMES = {WORKING: "working", IN_PM: "in PM", IN_CM: "in CM"}


class Phase:
    """The states in which a machine is working, in PM or in CM: every combination of some fields' values.

    Each phase has its own fields, so a repair need not remember an age that it is about to reset.

    Args:
        repair: `WORKING`, `IN_PM` or `IN_CM`. The environment's `info` shows it under the same name.
        **fields: Each field's values, as a range with step 1. A field given as None is left out. With no
            fields, the phase is a single state.

    Attributes:
        shape: The number of values of each field.
        size: The number of states.
        first: The number of the first state, which `in_order` sets.

    Example:
        .. code-block:: python

            working = Phase(WORKING, age=range(3), jobs=range(5))  # 15 states
            age, jobs = working["age"], working["jobs"]  # of shapes (3, 1) and (1, 5)
            after_a_job = working.at(age=age + 1, jobs=jobs - 1)  # state numbers, of shape (3, 5)
    """

    def __init__(self, repair: int, **fields: range | None) -> None:
        self.repair = repair
        self.fields = {name: values for name, values in fields.items() if values is not None}
        self.shape = tuple(len(values) for values in self.fields.values())
        self.size = math.prod(self.shape)
        self.first = 0

    def __getitem__(self, name: str) -> np.ndarray:
        """A field's value in every state, shaped to broadcast against the other fields.

        A field that the phase does not have reads as 0. One equation can then serve phases with and without
        it, but a misspelt name is not noticed.
        """
        if name not in self.fields:
            return np.zeros((1,) * len(self.shape), int)
        values = self.fields[name]
        along_its_axis = [-1 if field == name else 1 for field in self.fields]
        return np.arange(values.start, values.stop).reshape(along_its_axis)

    def at(self, **state: ArrayLike) -> np.ndarray:
        """Find the numbers of this phase's states, to use as an outcome's `to`.

        Args:
            **state: A value or an array of values for each field. A value outside its field's range stays at
                the nearer end, as a full buffer stays full. A field that the phase does not have is ignored.

        Returns:
            The state numbers, in the shape to which the values broadcast.

        Raises:
            ValueError: If one of the phase's fields is not given.
        """
        if missing := self.fields.keys() - state.keys():
            raise ValueError(f"at: needs a value for every field of the phase, got none for {min(missing)!r}")
        index = np.zeros((), np.int32)
        for name, values in self.fields.items():
            position = np.clip(state[name], values.start, values.stop - 1) - values.start
            index = index * len(values) + position.astype(np.int32)
        return self.first + index

    def describe(self, state: int) -> str:
        """Say in words which of this phase's states has this number."""
        positions = np.unravel_index(state - self.first, self.shape) if self.shape else ()
        fields = [
            f"{name}={values[at]}" for (name, values), at in zip(self.fields.items(), positions, strict=True)
        ]
        return ", ".join([PHASE_NAMES.get(self.repair, f"phase {self.repair}"), *fields])

    def each(self, values: ArrayLike) -> np.ndarray:
        """Put values on a new axis before those of the fields, to state many outcomes or actions at once.

        Args:
            values: One value for each of the outcomes or actions.

        Returns:
            The values, shaped to broadcast against the fields.

        Example:
            .. code-block:: python

                shock = working.each([0, 1, 2])
                chance = working.each([0.7, 0.2, 0.1])
                yield Outcome(working, 0, chance, working.at(wear=working["wear"] + shock), 0)
        """
        return np.reshape(values, (-1,) + (1,) * len(self.shape))

    @property
    def states(self) -> np.ndarray:
        """The number of every state, with an axis for each field. As a `to`, it means no change."""
        return np.arange(self.first, self.first + self.size, dtype=np.int32).reshape(self.shape)


def in_order(*phases: Phase) -> tuple[Phase, ...]:
    """Number the states of several phases consecutively.

    Args:
        *phases: The working phase, and then those of the repairs.

    Returns:
        The same phases, for `FiniteSystem.phases` to return.
    """
    for previous, phase in pairwise(phases):
        phase.first = previous.first + previous.size
    return phases


class Outcome(NamedTuple):
    """One thing that can happen: in `phase`, `action` leads with `probability` to `to`, and earns `reward`.

    The last four may each be one value or an array that broadcasts against the phase's fields, so an outcome
    covers all of the phase's states at once. It does not apply where its probability is 0.

    In every state, the probabilities of an action's outcomes must sum to 1. An action with no outcome in a
    state is masked there, and an agent that takes it anyway does the first open action.

    Example:
        .. code-block:: python

            age = working["age"]
            yield Outcome(working, RUN, 1 - hazards[age], working.at(age=age + 1), 0)
            yield Outcome(working, RUN, hazards[age], failed.at(), -cm_cost)
    """

    phase: Phase
    """The phase in which the step begins."""
    action: ArrayLike
    """The number of the action."""
    probability: ArrayLike
    """The chance of this outcome, given the state and the action."""
    to: np.ndarray | None
    """The next state, from some phase's `at`. None ends the episode, which needs a `batch` of your own."""
    reward: ArrayLike
    """The reward of the step. A cost is a negative reward."""

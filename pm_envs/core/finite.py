"""The base class of a system with finitely many states, which only has to list its states and outcomes."""

from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike
from pydantic import model_validator

from pm_envs.core.phases import Outcome, Phase
from pm_envs.core.states import StateSpace
from pm_envs.core.system import Batch, System
from pm_envs.core.table import Table

if TYPE_CHECKING:
    from pm_envs.core.stepper import Lookups

MAX_STATES = 4_000_000
MAX_OUTCOMES = 40_000_000


class FiniteSystem(System):
    '''A system whose dynamics fit in a table.

    The environments, the solvers, exact scoring and the pictures all follow from that table. To write one:

    1. Declare the parameters as fields, and set `criterion` and `wear`.
    2. Give the states in `phases`.
    3. Yield what can happen in `outcomes`, and say how many outcomes that makes in `outcome_count`.
    4. If the actions are not just "run" and "PM", override `action_names`. If the parameters must fit
       together, override `check`.

    An observation has each field divided by its largest absolute value. Then comes each of `long_fields` on a
    logarithmic scale. Last, if there are repair phases, come a flag for PM and a flag for CM.

    Example:
        .. code-block:: python

            class Filter(FiniteSystem):
                """A filter that costs more to run as it clogs."""

                criterion = "average"
                wear = "dirt"

                levels: Count = 10
                """Levels of dirt."""
                pm_cost: NonNegative = 8
                """Cost of a new filter."""

                def phases(self):
                    return (Phase(WORKING, dirt=range(self.levels)),)

                def outcome_count(self):
                    return 3 * self.levels

                def outcomes(self):
                    (working,) = self.phases()
                    dirt = working["dirt"]
                    yield Outcome(working, 0, 0.3, working.at(dirt=dirt + 1), -dirt)
                    yield Outcome(working, 0, 0.7, working.at(dirt=dirt), -dirt)
                    yield Outcome(working, 1, 1, working.at(dirt=0), -self.pm_cost)


            pm_envs.register("Filter-v0", Filter, max_episode_steps=1000)
    '''

    wear: ClassVar[str]
    """The field of the working phase that measures wear. A control limit is the value from which to do PM."""
    long_fields: ClassVar[tuple[str, ...]] = ()
    """Fields with a wide range, such as a queue's length, whose values near 0 matter most."""
    sized_by: ClassVar[str] = "its parameters"
    """What to reduce when the model is too large. It ends the message that refuses such a model."""

    @abstractmethod
    def phases(self) -> tuple[Phase, ...]:
        """List the states.

        Returns:
            The working phase, then a phase for PM and one for CM if those last longer than a step. Pass
            several phases through `in_order`. Episodes start in the working phase with every field at 0.
        """

    @abstractmethod
    def outcomes(self) -> Iterator[Outcome]:
        """State the dynamics.

        Yields:
            Everything that can happen, for each phase and each action that is open in it. Every state needs
            at least one open action, so a repair that can only go on has its outcomes under action 0.
        """

    @abstractmethod
    def outcome_count(self) -> int:
        """Estimate the size of the table without building it, so that a model too large is refused at once.

        Returns:
            A rough upper bound on the number of outcomes, counted for each state apart.
        """

    def action_names(self) -> list[str]:
        """The name of action 0, 1, and so on. Those of preventive actions must begin with "PM" or "clean"."""
        return ["run", "PM"]

    def running_actions(self) -> np.ndarray:
        """A boolean for each action, true if the machine can work in a step that begins with it."""
        return ~self.preventive

    def check(self) -> None:
        """Check that the parameters fit together. This runs after each has been checked by itself.

        Raises:
            ValueError: If they do not. Begin the message with the name of the parameter to change.
        """

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.check()
        states = sum(phase.size for phase in self.phases())
        self._require_at_most(MAX_STATES, states, "states")
        self._require_at_most(MAX_OUTCOMES, max(self.outcome_count(), states * self.actions), "outcomes")
        return self

    def _require_at_most(self, limit: int, count: int, what: str) -> None:
        if count > limit:
            raise ValueError(f"model too large: {count:,} {what}, limit {limit:,}; reduce {self.sized_by}")

    @property
    def actions(self) -> int:
        """The number of actions."""
        return len(self.action_names())

    @cached_property
    def preventive(self) -> np.ndarray:
        """A boolean for each action, true if it is preventive maintenance."""
        return np.array([name.startswith(("PM", "clean")) for name in self.action_names()])

    @cached_property
    def table(self) -> Table:
        """The outcomes as sparse arrays, built on first use."""
        phases = self.phases()
        working = phases[0]
        start = working.at(**dict.fromkeys(working.fields, 0))
        return Table.build(phases, self.actions, self.outcomes(), int(start))

    @property
    def ranges(self) -> dict[str, tuple[int, int]]:
        """The least and the greatest value of each field."""
        return self._state_space.ranges

    @property
    def states(self) -> dict[str, np.ndarray]:
        """Each field's value in every state, and the state's phase as `repair` if there are several."""
        return self._state_space.fields

    @property
    def observations(self) -> np.ndarray:
        """The observation of every state, of shape (states, features)."""
        return self._state_space.observations

    def state_of(self, observations: ArrayLike) -> np.ndarray:
        """Find the states that show some observations.

        Args:
            observations: One observation, or an array of them along the last axis.

        Returns:
            The numbers of the states, which index `states`, `observations` and the table.

        Raises:
            ValueError: If the observations have the wrong number of columns.
        """
        return self._state_space.state_of(observations)

    def describe(self, state: int) -> str:
        """Say in words which state has this number, as in "working, condition=3, buffer=0"."""
        return self._state_space.describe(state)

    def observation_space(self) -> spaces.Box:
        """The space of the observations, each column of which lies in [0, 1] or [-1, 1]."""
        return self._state_space.observation_space()

    def action_space(self) -> spaces.Discrete:
        """One action for each of `action_names`."""
        return spaces.Discrete(self.actions)

    def batch(self, n: int) -> Batch:
        """Make `n` copies that draw their outcomes from the table."""
        from pm_envs.core.stepper import TableBatch  # Numba is slow to import, and only steps need it.

        return TableBatch(self._lookups, n)

    @cached_property
    def _state_space(self) -> StateSpace:
        return StateSpace(self.phases(), self.long_fields)

    @cached_property
    def _lookups(self) -> "Lookups":
        from pm_envs.core.stepper import Lookups

        return Lookups(self.table, self._state_space)

"""What every suite says. To add one, subclass `Benchmark` or `Suite`, and list it in `__init__.py`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import gymnasium as gym

from pm_agents.learning.monitoring import Monitoring
from pm_agents.learning.outcome import comparison
from pm_agents.learning.settings import Settings
from pm_agents.ranking.entrants import Entrant
from pm_agents.ranking.options import MOST_STEPS, checked_whole
from pm_agents.ranking.results import Record, Result, Run, instance_label
from pm_agents.rivals import RIVALS
from pm_baselines.core.environments import AnyEnv
from pm_baselines.core.policy import Policy
from pm_envs.core.finite import FiniteSystem
from pm_envs.core.system import System
from pm_envs.core.tally import Recording
from pm_envs.registry import make_parameters, system_class

CURVE_POINTS = 12


@dataclass(frozen=True)
class Instance:
    """One machine that entrants are run on."""

    env: str
    parameters: Record
    name: str | None = None
    """What tells it from the other instances of its environment in a suite."""

    @property
    def label(self) -> str:
        """What reports call it."""
        return instance_label(self.env, self.name)

    @cached_property
    def system(self) -> System:
        """The system with its parameters."""
        return system_class(self.env).checked(self.parameters)


class Outcome(NamedTuple):
    """What has come of calling an entrant."""

    returned: Any
    """A policy, or a policy with its wrapped environment."""
    fields: Record
    """Further fields of the result."""


@dataclass
class Suite(ABC):
    """A suite, with the user's choices as its fields. A worker makes it anew, without those."""

    name: ClassVar[str | None] = None
    task: ClassVar[str] = "train"
    """What an entrant does, which is also the manual's name for its function."""
    unit: ClassVar[str] = "steps"
    """What a budget counts."""
    steps: int | Iterable[int] | None = None
    budgets: Sequence[int | None] = field(init=False)
    """The `steps`, checked. An entrant trains once with each, and None leaves the number to it."""

    def __post_init__(self) -> None:
        self.budgets = [None if self.steps is None else checked_whole("steps", self.steps, 1, MOST_STEPS)]

    @abstractmethod
    def instances(self) -> list[Instance]:
        """Return the chosen instances, or raise a ValueError that names the wrong choice."""

    @abstractmethod
    def settings(self, instance: Instance, algo: str, steps: int | None) -> Record:
        """Return today's settings of one of our algorithms, for one of the `budgets`."""

    @abstractmethod
    def stored_settings(self, run: Run, results: Sequence[Result]) -> Record:
        """Return the settings with which a run of our algorithm goes on from its entrant's stored results."""

    @abstractmethod
    def discount(self, run: Run) -> float:
        """Return the `gamma` that a trainer is offered."""

    @staticmethod
    def part_of(env: str, instance: str | None) -> str:
        """Return the name of the part that an instance is in. A benchmark ranks on each by itself too."""
        return "finite" if issubclass(system_class(env), FiniteSystem) else "hidden"

    def steps_for(self, system: System, budget: int) -> int:
        """Return the steps of a system that one of the `budgets` allows."""
        return budget

    def monitoring(self, run: Run, settings: Settings) -> Monitoring:
        """Return when one of our algorithms is scored for its learning curve."""
        return Monitoring(curve_points=CURVE_POINTS)

    def own_entrant(self, entrant: Entrant) -> Entrant:
        """Return what a user's entrant stands for on this suite."""
        return entrant

    def require_entrant(self, entrant: Entrant) -> None:
        """Raise a ValueError if an entrant, whose function has been looked at, is made for another task."""
        if entrant.source in RIVALS and RIVALS[entrant.source].task != self.task:
            where = self.name or "a leaderboard"
            raise ValueError(
                f"entrants: {entrant.source} cannot enter {where}, which has {self.rival_names()}"
            )

    def rival_names(self) -> str:
        """Return the rivals that can enter, in words."""
        return ", ".join(name for name, rival in RIVALS.items() if rival.task == self.task)

    def arguments(self, run: Run, wanted: Collection[str]) -> dict[str, Any]:
        """Return what a trainer is offered beside `seed`, `steps` and `checkpoint`. It names `wanted`."""
        offered: dict[str, Any] = {"env_id": run.env, "parameters": make_parameters(run.env, run.parameters)}
        offered |= {"criterion": run.make_system().criterion, "gamma": self.discount(run)}
        if "env" in wanted:
            env = offered["env"] = gym.make(run.env, **run.parameters)
            env.reset(seed=run.seed)
            env.action_space.seed(run.seed)
        return offered

    def call(self, function: Callable[..., Any], arguments: Record, run: Run) -> Callable[[], Outcome]:
        """Prepare, off the clock, to call an entrant with its arguments, and return what does so."""
        return lambda: Outcome(function(**arguments), {})

    def score(self, env: AnyEnv, policy: Policy) -> Record:
        """Score an entrant's answer through its environment's wrappers, and return fields of its result."""
        return comparison(env, policy)

    def steps_taken(self, recording: Recording, claimed: int | None) -> int | None:
        """Return a run's steps so far, from what the environments saw and what the entrant reports."""
        return claimed

    def verdict(self, run: Run, recording: Recording, steps: int | None) -> Record:
        """Return what the suite's rules add to a result, or raise a ValueError if the run has broken one."""
        return {}

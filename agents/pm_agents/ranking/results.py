"""A run, and what it ends in: a `Result` or a `Failure`. Their fields are those of a result file."""

import json
import math
from collections.abc import Callable, Collection, Hashable, Iterable
from functools import lru_cache
from typing import Annotated, Any, Literal, Protocol, TypeVar

from pydantic import Field, WrapValidator

from pm_agents.learning.records import Schema, StoredCount, StoredSeconds
from pm_agents.learning.schemas import MistakeSchema, ReferenceKind
from pm_agents.ranking.entrants import LEARNING_KINDS, Kind
from pm_envs.core.system import System
from pm_envs.registry import system_class

Record = dict[str, Any]
"""A JSON object."""
_Item = TypeVar("_Item")
_Key = TypeVar("_Key", bound=Hashable)


def _null_as(number: float) -> WrapValidator:
    return WrapValidator(lambda stored, check: number if stored is None else check(stored))


# JSON has only null for a number that is not finite, so each field says which one that stands for.
Reward = Annotated[float, _null_as(-math.inf)]
Shortfall = Annotated[float, _null_as(math.inf)]
Reference = Annotated[float, _null_as(math.nan)]


def instance_label(env: str, instance: str | None = None) -> str:
    """What reports call an instance: the short id, and after it the name that a suite gives the instance."""
    return env.removeprefix("pm_envs/") + ("" if instance is None else f" {instance}")


def grouped(items: Iterable[_Item], key: Callable[[_Item], _Key]) -> dict[_Key, list[_Item]]:
    """The items that share each key, in the order in which the keys first occur."""
    groups: dict[_Key, list[_Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


@lru_cache(maxsize=8)
def _shared_system(cls: type[System], parameters_as_json: str) -> System:
    """The runs on an instance share its system, whose checks and table can take longer than a short run."""
    return cls.checked(json.loads(parameters_as_json))


class Run(Schema):
    """One entrant on one instance with one seed and one budget."""

    env: str
    entrant: str
    kind: Kind
    """`algorithm` for ours, `baseline` for a built-in policy, and else `trainer` or `policy`."""
    source: str
    """An algorithm, a rival, a built-in policy, or `module:function`."""
    seed: StoredCount | None
    """None for a fixed policy, which needs only one run."""
    settings: Record
    """An algorithm's settings, or a trainer's steps."""
    parameters: Record
    """Those that are not at their defaults: some of the others are large tables."""
    system: str
    """A digest of all the parameters."""
    code: str | None = None
    """A digest of the file that holds a user's function."""
    suite: str | None = None
    """None on a leaderboard, as are the next two."""
    instance: str | None = None
    budget: StoredCount | None = None
    """The steps that an entrant that learns is allowed."""

    @property
    def label(self) -> str:
        """That of its instance."""
        return instance_label(self.env, self.instance)

    @property
    def key(self) -> tuple[str, str, int | None, int | None]:
        """What tells it from the other runs of a folder."""
        return self.label, self.entrant, self.seed, self.budget

    @property
    def learns(self) -> bool:
        """Whether its entrant trains, and so has seeds, steps and a curve."""
        return self.kind in LEARNING_KINDS

    @property
    def users_function(self) -> str | None:
        """The `module:function` that it calls, or None if it runs only our code."""
        return self.source if ":" in self.source else None

    def make_system(self) -> System:
        """The system that it is run on."""
        return _shared_system(system_class(self.env), json.dumps(self.parameters))


class Failure(Run):
    """A run that raised, crashed, took too long or broke a rule. Its file has any `traceback` too."""

    status: Literal["failed"]
    error: str


class Checkpoint(Schema):
    """A point of a learning curve."""

    steps: StoredCount
    value: Reward
    gap: Shortfall


class LimitFigures(Schema):
    """What reports use of a policy's `control_limits`."""

    violations: float
    distance: float
    pm_share: float


class Target(Schema):
    """A policy's true value, and what an estimator made of it."""

    value: float
    estimate: float
    interval: Annotated[list[float], Field(min_length=2, max_length=2)] | None


class Result(Run):
    """A finished run. docs/file-formats.md explains the fields that a trained agent's result has too."""

    status: Literal["done"]
    value: Reward
    stderr: Shortfall
    exact: bool
    gap: Shortfall
    details: Record
    reference: Reference
    reference_kind: ReferenceKind
    best_known: Reference
    naive: str
    naive_value: Reference
    steps: StoredCount | None
    """On a leaderboard, the most of a trainer's `steps`, its last checkpoint and its `num_timesteps`."""
    seconds: StoredSeconds
    cpu_seconds: StoredSeconds
    curve: list[Checkpoint]
    notes: list[str]
    versions: dict[str, str]
    mistakes: list[MistakeSchema] | None = None
    control_limits: LimitFigures | None = None
    """None unless the score is exact and the optimum has control limits, and in results of release 0.1."""
    adjusted: Record | None = None
    """The parameters that an algorithm had to change."""
    baselines: list[str] | None = None
    """For a built-in policy, the names of all those of the instance."""
    policy_table: list[list[StoredCount]] | None = None
    """What a picture needs on a finite system: pairs of an action and for how many rows on end it holds."""
    steps_counted: bool | None = None
    """On a suite, whether the environments saw the run's steps."""
    uses_model: list[str] | None = None
    """On a suite, why the run is listed apart, such as "called a solver"."""
    logging_score: float | None = None
    """On an offline suite, the score of the rule that wrote the log."""
    targets: list[Target] | None = None
    """Where the entrant is an estimator."""


class _ResultOnSuite(Result):
    instance: str
    steps_counted: bool
    uses_model: list[str]


def class_of(record: Record) -> type[Result] | type[Failure]:
    """The class that the content of a result file must fit."""
    if record.get("status") == "failed":
        return Failure
    return Result if record.get("suite") is None else _ResultOnSuite


def finished(runs: Iterable[Run]) -> list[Result]:
    """The runs that have not failed."""
    return [run for run in runs if isinstance(run, Result)]


class _Budgeted(Protocol):
    entrant: str
    budget: int | None


def budgets_of(runs: Iterable[_Budgeted]) -> list[int]:
    """The budgets that some runs have, in order."""
    return sorted({run.budget for run in runs if run.budget is not None})


def main_budgets(runs: Iterable[_Budgeted], preferred: Collection[int] = ()) -> dict[str, int | None]:
    """Each entrant's largest budget, among the preferred ones if it has any of them."""
    in_order = sorted(runs, key=lambda run: (run.budget in preferred, run.budget or 0))
    return {run.entrant: run.budget for run in in_order}

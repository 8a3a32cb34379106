"""What is known about one family of systems, and which class knows it."""

from abc import ABC, abstractmethod
from functools import cached_property, lru_cache
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

from pm_baselines.policy import Policy
from pm_baselines.results import Estimate, Solution
from pm_baselines.simulation import simulate
from pm_envs.core.system import System

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# System class: its baseline under pm_baselines, imported on first use. A subclass inherits its parent's.
_BASELINES = {
    "FiniteSystem": "finite.baseline:FiniteBaseline",
    "Buffer": "buffer:BufferBaseline",
    "AgeReplacement": "age_replacement:AgeReplacementBaseline",
    "Queue": "queues:QueueBaseline",
    "DiscreteQueue": "queues:QueueBaseline",
    "Inventory": "inventory:InventoryBaseline",
    "InventoryUsage": "inventory:InventoryBaseline",
    "ProductYield": "products.baseline:ProductYieldBaseline",
    "ProductMix": "products.baseline:ProductMixBaseline",
    "ClusterTool": "cluster.baseline:ClusterToolBaseline",
    "SerialClusterTool": "cluster.serial:SerialBaseline",
    "HiddenChamber": "cluster.chamber:HiddenChamberBaseline",
    "CyclePlanning": "planning.baseline:CyclePlanningBaseline",
    "TaskScheduling": "scheduling.baseline:TaskSchedulingBaseline",
}

S = TypeVar("S", bound=System)


class Baseline(ABC, Generic[S]):
    """The solver, the rival policies, the scoring and the pictures of one system."""

    naive: ClassVar[str] = "run_to_failure"
    """The entry of `policies` that every agent should beat."""
    episodes: ClassVar[int] = 1000
    """How many episodes `estimate` simulates unless told."""

    def __init__(self, system: S) -> None:
        self.system = system

    @abstractmethod
    def solve(self) -> Solution:
        """The best policy known and its bounds. A subclass may add keyword options with defaults."""

    @cached_property
    def solution(self) -> Solution:
        """`solve` with its defaults, computed once."""
        return self.solve()

    @abstractmethod
    def policies(self) -> dict[str, Policy]:
        """The naive rule and the paper's policies, by name."""

    def naive_policy(self) -> Policy:
        """The naive rule alone, for where the other policies take time to find."""
        return self.policies()[self.naive]

    def estimate(self, policy: Policy, episodes: int | None, seed: int) -> Estimate:
        """What a policy earns: exactly where that is possible, else by simulation."""
        return Estimate.of_samples(simulate(self.system, policy, episodes or self.episodes, seed))

    def glance(self, policy: Policy, seed: int) -> Estimate:
        """A quicker `estimate`, for a point on a learning curve."""
        return self.estimate(policy, max(self.episodes // 5, 2), seed)

    @abstractmethod
    def draw(self, figure: "Figure", policies: dict[str, Policy]) -> None:
        """Draw the policies side by side under their names, and set the figure's size to suit."""

    @abstractmethod
    def instructions(self, solution: Solution) -> list[dict[str, Any]]:
        """The solution as the rows of a table that a person can act on."""


@lru_cache(maxsize=8)
def _baseline(system: System) -> Baseline:
    for cls in type(system).__mro__:
        if cls.__module__.startswith("pm_envs.") and cls.__name__ in _BASELINES:
            return resolve_name(f"pm_baselines.{_BASELINES[cls.__name__]}")(system)
    raise ValueError(f"env: no solver is known for {type(system).__name__}")


def baseline_of(env: Any) -> Baseline:
    """The baseline of an environment, single or vector, wrapped or not. Equal systems share one."""
    system = env if isinstance(env, System) else getattr(getattr(env, "unwrapped", None), "system", None)
    if not isinstance(system, System):
        raise ValueError(f"env: must be a pm_envs environment from gym.make or gym.make_vec, got {env!r}")
    return _baseline(system)

"""The suite of fleets. Its budgets count machine-steps: one step of a fleet of 20 takes 20 of them."""

from dataclasses import dataclass
from typing import ClassVar

from pm_agents.learning.monitoring import Monitoring
from pm_agents.learning.settings import Settings
from pm_agents.ranking.options import checked_names
from pm_agents.ranking.results import Run, grouped
from pm_agents.ranking.suites.benchmark import FEW_CURVE_POINTS, Benchmark, named
from pm_agents.ranking.suites.suite import Instance
from pm_envs.core.parameters import unknown
from pm_envs.core.system import System
from pm_envs.systems.fleet.system import Fleet

EXACT, BOUND = "exact", "bound"
"""The two parts: the fleets with a proven optimum, and those with only the crew-price bound."""
MOST_EXACT_MACHINES = 7
FLEET_NAMES = ("Fleet", "Fleet-v0", "pm_envs/Fleet-v0")


@dataclass
class FleetBenchmark(Benchmark):
    """Twelve small fleets with exact optima, and eight large ones with few crews."""

    name: ClassVar[str] = "fleet20-v1"
    unit: ClassVar[str] = "machine-steps"
    usual_budgets: ClassVar[tuple[int, ...]] = (10_000_000,)
    quick_budget: ClassVar[int] = 1_000_000
    joins_built_in: ClassVar[bool] = False

    def instances(self) -> list[Instance]:
        """Return those of the chosen parts: the named ones, the first of each if quick, or all."""
        parts = grouped(self.machines(), lambda instance: self.part_of(instance.env, instance.name))
        wanted = checked_names("envs", parts if self.envs is None else self.envs)
        for name in wanted:
            if name not in (*parts, *FLEET_NAMES):
                raise unknown(f"part of {self.name}", name, parts)
        chosen = [own for part, own in parts.items() if part in wanted or set(wanted) & set(FLEET_NAMES)]
        fleets = [fleet for own in chosen for fleet in own]
        if self.instance_names is not None:
            return named(fleets, checked_names("instances", self.instance_names))
        return [own[0] for own in chosen] if self.quick else fleets

    @staticmethod
    def part_of(env: str, instance: str | None) -> str:
        """Return the kind of reference that the fleet has. Its name begins with its size."""
        return EXACT if int(str(instance).partition("-")[0]) <= MOST_EXACT_MACHINES else BOUND

    def steps_for(self, system: System, budget: int) -> int:
        """Return the steps of the whole fleet that fit in so many machine-steps."""
        assert isinstance(system, Fleet)
        if budget < (machines := len(system.machines)):
            raise ValueError(f"steps: {budget:,} machine-steps are less than one step of {machines} machines")
        return budget // machines

    def monitoring(self, run: Run, settings: Settings) -> Monitoring:
        """Return a short curve, since a fleet takes seconds to score."""
        return Monitoring(curve_points=FEW_CURVE_POINTS)

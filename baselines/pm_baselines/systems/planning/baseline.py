"""The best fixed plan, its rivals, and scoring by simulation."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pm_baselines.core.baseline import Baseline, Window
from pm_baselines.core.policy import Policy
from pm_baselines.core.results import Estimate, Solution
from pm_baselines.scoring.simulation import Rollout
from pm_baselines.systems.planning.formulas import Formulas
from pm_baselines.systems.planning.picture import draw_plans
from pm_baselines.systems.planning.programs import best_plan, cycle_time_bound
from pm_envs.systems.planning.system import GRID, CyclePlanning

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True)
class PlanSolution(Solution):
    plan: np.ndarray
    """The cycle of each class, in hours."""
    approximate: bool
    """Whether `value` comes from a formula that only approximates this environment."""
    plan_bound: float
    """Proven: by the same formula, no fixed plan has a higher value."""


class FixedPlan:
    """The policy that always plays the action nearest to these cycles."""

    def __init__(self, system: CyclePlanning, cycles: Any) -> None:
        self._action = system.action_of(cycles)

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        return np.broadcast_to(self._action, np.shape(observations)[:-1] + self._action.shape).copy()


class CyclePlanningBaseline(Baseline[CyclePlanning]):
    naive = "default_plan"
    episodes = 256

    def __init__(self, system: CyclePlanning) -> None:
        super().__init__(system)
        self.formulas = Formulas(system)
        self._best_plan_values: dict[tuple[int | None, int], float] = {}

    def solve(self) -> PlanSolution:
        system, formulas = self.system, self.formulas
        plan = best_plan(formulas)
        bound = cycle_time_bound(formulas, plan)
        method = "program N2 (eq. 1" if formulas.is_mg1 else "program N1 (eq. 2"
        notes = ["An agent that watches the queue may beat every fixed plan, so a gap can be negative."]
        if system.discrete:
            notes.append(
                f"This is the grid's best plan; off the grid, {formulas.cycle_time(plan):.4g} hours."
            )
            grid = system.cycles_of(np.arange(GRID ** len(plan)))
            times = formulas.cycle_time(grid)
            plan, bound = grid[times.argmin()], times.min()
        if not formulas.is_mg1:
            notes.append("The value is an approximation: eq. 2 is not exact for a G/G/m queue.")
        if system.pm_timing == "calendar":
            notes.append("The value is an approximation: it assumes exponential uptimes, not calendars.")
        approximate = not formulas.is_mg1 or system.pm_timing == "calendar"
        if approximate:
            notes.append("Scoring simulates this plan too, and reports what it earns as best_plan_value.")
        value = -float(formulas.cycle_time(plan))
        return PlanSolution(
            policy=FixedPlan(system, plan),
            value=value,
            lower=-math.inf if approximate else value,
            upper=math.inf,
            method=f"{method}, {'an approximation' if approximate else 'exact'})",
            notes=tuple(notes),
            plan=plan,
            approximate=approximate,
            plan_bound=-float(bound),
        )

    def policies(self) -> dict[str, Policy]:
        rivals: dict[str, Policy] = {
            "default_plan": FixedPlan(self.system, self.system.default_cycles),
            "longest_cycles": FixedPlan(self.system, self.system.bounds[1]),
        }
        if self.formulas.loading(self.system.bounds[1]) < 1:
            rivals["best_plan"] = self.solution.policy
        return rivals

    def simulated_estimate(self, policy: Policy, episodes: int | None, seed: int) -> Estimate:
        best = self.solution
        estimate = self.simulate(policy, episodes, seed)
        if math.isfinite(best.lower):
            return estimate
        # The gap is against an approximation, so say what the best plan earns on the same lots.
        known = self._best_plan_values
        if (episodes, seed) not in known:
            same = policy is best.policy
            known[episodes, seed] = (estimate if same else self.simulate(best.policy, episodes, seed)).value
        return replace(estimate, details=estimate.details | {"best_plan_value": known[episodes, seed]})

    @property
    def window(self) -> Window:
        """About 250 of the longest default cycle, after a tenth as long to settle."""
        steps = int(np.clip(250 * self.system.default_cycles.max() / self.system.period, 1000, 50_000))
        return Window(settling=steps // 10, counted=steps)

    def simulate(self, policy: Policy, episodes: int | None, seed: int) -> Estimate:
        """The mean of independent runs over `window`."""
        system = self.system
        settling, steps = self.window
        effort = steps * system.events * (1 + system.tools / 8)
        rollout = Rollout(system, policy, episodes or int(np.clip(2e7 / effort, 8, self.episodes)), seed)
        rollout.run(settling)
        before = rollout.batch.info()
        values = rollout.run(steps) / steps
        after = rollout.batch.info()
        work, down = (
            float((after[name] - before[name]).mean()) / (steps * system.period * system.tools)
            for name in ("pm_work", "downtime")
        )
        overloaded = self.formulas.traffic >= 1 - down
        return Estimate.of_samples(values, pm_share=work, downtime_share=down, overloaded=overloaded)

    def draw(self, figure: "Figure", policies: dict[str, Policy]) -> None:
        draw_plans(figure, self.formulas, policies)

    def instructions(self, solution: Solution) -> list[dict[str, Any]]:
        assert isinstance(solution, PlanSolution)
        system, plan = self.system, solution.plan
        return [
            {
                "pm_class": name,
                "default_cycle": float(system.default_cycles[k]),
                "cycle": float(plan[k]),
                "pm_time": float(self.formulas.work_rates[k] * plan[k]),
                "setup_time": float(system.setup_times[k]),
            }
            for k, name in enumerate(system.class_names)
        ]

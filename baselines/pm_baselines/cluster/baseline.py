"""The full cluster tool: the best policy known, under the bound of a linear programme."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from pm_baselines.baseline import Baseline
from pm_baselines.cluster.bound import upper_bounds
from pm_baselines.cluster.rivals import draw_episodes, named_plans
from pm_baselines.cluster.rollouts import COUNTS, rollouts
from pm_baselines.cluster.search import LARGE, PAPER, PAPER_CHAPTER_3, Budget, Search
from pm_baselines.cluster.triggers import Plan, plan_of, policy_of, uniform_plan
from pm_baselines.policy import Policy
from pm_baselines.results import Z_999, Estimate, Solution
from pm_baselines.simulation import Rollout
from pm_envs.core.parameters import Count, Parameters, Whole
from pm_envs.systems.cluster.batch import ToolBatch
from pm_envs.systems.cluster.process import Production
from pm_envs.systems.cluster.tool import ClusterTool

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True)
class ToolSolution(Solution):
    pooled_bound: float
    """The bound of the linear programme with all lots pooled; `upper` is at most this."""
    sequence: tuple[str, ...]
    """The order of the lots."""
    plan: Plan = field(repr=False)


class _Options(Parameters):
    search: Literal["quick", "paper", "large"]
    seed: Whole
    threads: Count | None


def simulated(system: Production, policy: Policy, episodes: int, seed: int) -> Estimate:
    """Mean profit and counts. A trigger policy takes the compiled path, which gives the same episodes."""
    if (plan := plan_of(system, policy)) is not None:
        outcomes = rollouts(system, [plan], episodes, seed)[0]
        profits, makespans = outcomes["profit"], outcomes["makespan"]
    else:
        rollout = Rollout(system, policy, episodes, seed)
        profits = rollout.run()
        assert isinstance(rollout.batch, ToolBatch)
        outcomes, makespans = rollout.batch.state.tools, rollout.batch.state.tools["clock"]
    details = {name: float(outcomes[name].mean()) for name in COUNTS}
    return Estimate.of_samples(profits, makespan=float(makespans.mean()), **details)


class ClusterToolBaseline(Baseline[ClusterTool]):
    episodes = 1500

    def solve(self, search: str = "quick", seed: int = 0, threads: int | None = None) -> ToolSolution:
        """Search, then score the winner on fresh random numbers.

        "paper" is the paper's own search with its settings, "large" the same with far more episodes, and
        "quick" a race between a few good candidates.
        """
        options = _Options.checked({"search": search, "seed": seed, "threads": threads})
        system, paper = self.system, named_plans(self.system)["paper"]
        quick = Budget(episodes=self._afford(50), final_episodes=self._afford(450))
        budgets = {"quick": quick, "large": LARGE, "paper": PAPER if system.orders_lots else PAPER_CHAPTER_3}
        searcher = Search(system, budgets[search], options.seed, options.threads)
        if search == "paper":
            plan = list(searcher.classes(paper).values())[-1]
        else:
            plan = searcher.choose(self._candidates())
            if search == "large":
                plan = self._improve(searcher, plan)
        score = Estimate.of_samples(searcher.profits([plan], self._afford(4000))[0])
        pooled, upper = self._bounds
        return ToolSolution(
            policy=policy_of(system, plan),
            value=score.value,
            stderr=score.stderr,
            lower=min(score.value - Z_999 * score.stderr, upper),
            upper=upper,
            method=f"{search} search; linear programme",
            control_limits=plan.triggers.copy(),
            pooled_bound=pooled,
            sequence=tuple(np.array(list(system.products))[plan.sequence].tolist()),
            plan=plan,
            notes=("value is simulated, and lower is its 99.9% lower confidence limit; upper is proven",),
        )

    @cached_property
    def _bounds(self) -> tuple[float, float]:
        return upper_bounds(self.system)

    def _afford(self, episodes: int) -> int:
        """Fewer episodes where they are longer than the paper's."""
        return max(int(episodes * min(1600 / self.system.operation_count, 1)), min(episodes // 25, 100))

    def _candidates(self) -> list[Plan]:
        system = self.system
        plans = list(named_plans(system).values())
        plans += [uniform_plan(system, trigger, filter="exact") for trigger in range(2, system.conditions)]
        return plans

    def _improve(self, searcher: Search, plan: Plan) -> Plan:
        return plan

    def policies(self) -> dict[str, Policy]:
        return {name: policy_of(self.system, plan) for name, plan in named_plans(self.system).items()}

    def estimate(self, policy: Policy, episodes: int | None, seed: int) -> Estimate:
        return simulated(self.system, policy, episodes or self.episodes, seed)

    def draw(self, figure: "Figure", policies: dict[str, Policy]) -> None:
        draw_episodes(figure, self.system, policies)

    def instructions(self, solution: Solution) -> list[dict[str, Any]]:
        return []

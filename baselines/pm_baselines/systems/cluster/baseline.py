"""The full cluster tool: the best policy known, under the bound of a linear programme."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from pm_baselines.core.baseline import Baseline
from pm_baselines.core.policy import Policy
from pm_baselines.core.results import Estimate, Solution
from pm_baselines.scoring.simulation import Rollout
from pm_baselines.systems.cluster.bound import upper_bound
from pm_baselines.systems.cluster.dispatch import dispatch_plans
from pm_baselines.systems.cluster.plans import Plan, Triggers, plan_of, policy_of, triggers_of
from pm_baselines.systems.cluster.rivals import draw_episodes, named_plans
from pm_baselines.systems.cluster.rollouts import COUNTS, rollouts
from pm_baselines.systems.cluster.search import LARGE, PAPER, PAPER_CHAPTER_3, Budget, Search
from pm_envs.core.parameters import Count, Parameters, Whole
from pm_envs.systems.cluster.batch import ToolBatch
from pm_envs.systems.cluster.process import Production
from pm_envs.systems.cluster.tool import ClusterTool

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SIMULATED = "value is simulated, and lower is its 99.9% lower confidence limit; upper is proven"


@dataclass(frozen=True, kw_only=True)
class ToolSolution(Solution):
    sequence: tuple[str, ...]
    """The order of the lots."""
    plan: Plan = field(repr=False)


class _Options(Parameters):
    search: Literal["prices", "paper", "large"]
    seed: Whole
    threads: Count | None


def simulated(system: Production, policy: Policy, episodes: int, seed: int) -> Estimate:
    """Mean profit and counts. A plan's policy takes the compiled path, which gives the same episodes."""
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

    def solve(self, search: str = "prices", seed: int = 0, threads: int | None = None) -> ToolSolution:
        """Search, then score the winner on fresh random numbers.

        "prices" races policies steered by the linear programme against plain trigger policies. "paper" is the
        paper's search for trigger policies with its own settings, and "large" that with far more episodes.
        """
        options = _Options.checked({"search": search, "seed": seed, "threads": threads})
        system, named = self.system, named_plans(self.system)
        quick = Search(
            system,
            Budget(episodes=self._afford(20), final_episodes=self._afford(300)),
            options.seed,
            options.threads,
        )
        plan: Plan
        if search == "prices":
            plain = [triggers_of(system, x, filter="exact") for x in range(2, system.conditions)]
            candidates: list[Plan] = [*named.values(), *plain, *dispatch_plans(system)]
            plan = quick.choose(candidates)
        elif search == "paper":
            searcher = Search(
                system, PAPER if system.orders_lots else PAPER_CHAPTER_3, options.seed + 1, options.threads
            )
            *_, plan = searcher.classes(named["paper"]).values()
        else:
            searcher = Search(system, LARGE, options.seed + 1, options.threads)
            *_, found = searcher.classes(replace(named["paper"], filter="exact")).values()
            plan = searcher.by_alpha(found) if system.model.hidden else found
        score, upper = Estimate.of_samples(quick.profits([plan], self._afford(2000))[0]), upper_bound(system)
        return ToolSolution.of_simulation(
            score,
            policy=policy_of(system, plan),
            upper=upper,
            method=f"{_describe(system, plan)}; linear programme",
            control_limits=plan.table.copy() if isinstance(plan, Triggers) else None,
            sequence=tuple(np.array(list(system.products))[plan.sequence].tolist()),
            plan=plan,
            notes=(SIMULATED, *_advice(plan)),
        )

    def _afford(self, episodes: int) -> int:
        """Fewer episodes where they are longer than the paper's."""
        return max(int(episodes * min(1600 / self.system.operation_count, 1)), episodes // 20)

    def policies(self) -> dict[str, Policy]:
        return {name: policy_of(self.system, plan) for name, plan in named_plans(self.system).items()}

    def simulated_estimate(self, policy: Policy, episodes: int | None, seed: int) -> Estimate:
        return simulated(self.system, policy, episodes or self.episodes, seed)

    def draw(self, figure: "Figure", policies: dict[str, Policy]) -> None:
        draw_episodes(figure, self.system, policies)

    def instructions(self, solution: Solution) -> list[dict[str, Any]]:
        """For each route step and able chamber, the condition from which a PM comes first."""
        assert isinstance(solution, ToolSolution)
        system, plan, rows = self.system, solution.plan, []
        conditions = np.arange(1, system.conditions)
        periods = ["PM from condition", "in cheap hours"][: 1 + bool(system.cheap_hours)]
        for k, step in enumerate(system.model.steps):
            for c in np.flatnonzero(system.able[step["operation"]]).tolist():
                row = {
                    "product": list(system.products)[step["product"]],
                    "operation": list(system.operations)[step["operation"]],
                    "chamber": c + 1,
                }
                for period, heading in enumerate(periods):
                    if isinstance(plan, Triggers):
                        due = conditions >= plan.table[step["operation"], c]
                    else:
                        due = plan.losses[period, k, c, :, 1] < plan.losses[period, k, c, :, 0]
                    row[heading] = next(iter(conditions[1:][due[1:]].tolist()), "never")
                if not isinstance(plan, Triggers):
                    losses = plan.losses[0, k, c].min(axis=1)
                    row["loss by condition"] = " ".join(f"{loss:.3g}" for loss in losses)
                rows.append(row)
        return rows


def _describe(system: ClusterTool, plan: Plan) -> str:
    if not isinstance(plan, Triggers):
        return "dispatch by prices"
    return f"triggers ({plan.filter} filter, alpha {plan.alpha:g})" if system.model.hidden else "triggers"


def _advice(plan: Plan) -> list[str]:
    if isinstance(plan, Triggers):
        return ["a wafer goes to the least worn idle chamber"]
    chamber = (
        "idle chamber with the least loss"
        if not plan.waits
        else "chamber with the least loss, and waits for it"
    )
    stalls = ["outside the cheap hours it does one thing at a time; set mission_time if time is short"]
    return [f"a wafer goes to the {chamber}", *stalls * plan.stalls]

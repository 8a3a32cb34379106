"""The named trigger policies, and the picture of policies, that the cluster systems share."""

from typing import TYPE_CHECKING

from pm_baselines.core.policy import Policy
from pm_baselines.scoring.simulation import Rollout
from pm_baselines.systems.cluster.plans import policy_of
from pm_baselines.systems.cluster.triggers import Triggers, triggers_of
from pm_envs.systems.cluster.batch import ToolBatch
from pm_envs.systems.cluster.gantt import draw_gantt
from pm_envs.systems.cluster.process import CELEN, Process

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BEST_BY_CHAMBER = {3: (3, 3, 3, 3, 4), 4: (3, 3, 2, 3, 2), 5: (2, 3, 2, 3, 3)}
"""By chapter, the best triggers that Celen (2016) prints."""


def chapter_of(system: Process) -> int:
    """Return the chapter of Celen (2016) that a system belongs to."""
    if system.model.hidden:
        return 5
    return 4 if system.model.orders_lots else 3


def named_plans(system: Process) -> dict[str, Triggers]:
    """Return the rival plans. On a tool of another size, `paper` has the middle condition as its trigger."""
    chapter = chapter_of(system)
    papers_size = system.chamber_count == 5 and system.conditions == 5
    middle_condition = system.conditions // 2 + 1
    triggers = BEST_BY_CHAMBER[chapter] if papers_size else middle_condition
    plans = {
        "run_to_failure": triggers_of(system, system.conditions),
        "paper": triggers_of(system, triggers),
    }
    if papers_size:
        plans["trigger_3"] = triggers_of(system, 3)
        if chapter == 3 and list(system.operations) == list(CELEN["operations"]):
            plans["paper_by_operation"] = triggers_of(system, CELEN["chapter_3_triggers_by_operation"])
    if system.model.hidden:
        plans["last_symbol"] = triggers_of(system, triggers, filter="symbol")
    return plans


def rival_policies(system: Process) -> dict[str, Policy]:
    """Return the policies that follow `named_plans`."""
    return {name: policy_of(system, plan) for name, plan in named_plans(system).items()}


def draw_episodes(figure: "Figure", system: Process, policies: dict[str, Policy]) -> None:
    """Draw a Gantt chart of one episode under each policy, on the same random numbers."""
    figure.set_size_inches(10, (0.9 + 0.38 * system.chamber_count) * len(policies))
    rows = figure.subplots(len(policies), squeeze=False)[:, 0]
    for axes, (name, policy) in zip(rows, policies.items(), strict=True):
        rollout = Rollout(system, policy, 1, seed=0)
        profit = rollout.run()[0]
        assert isinstance(rollout.batch, ToolBatch)
        draw_gantt(axes, system, rollout.batch.state, 0, legend=axes is rows[0])
        axes.set_title(f"{name}: one episode, profit {profit:,.0f}", loc="left", parse_math=False)

"""The optimal schedule of an instance, or of each instance in the scoring set."""

import time
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from pm_baselines.core.baseline import Baseline
from pm_baselines.core.policy import Policy
from pm_baselines.core.results import Estimate, Solution
from pm_baselines.systems.scheduling.mip import optimise, shortages
from pm_baselines.systems.scheduling.rules import RULES, Replay
from pm_baselines.systems.scheduling.scoring import Played, play, score
from pm_envs.core.system import Batch
from pm_envs.systems.scheduling.gantt import draw_schedule
from pm_envs.systems.scheduling.generator import SCORING_SET, drawn_instance
from pm_envs.systems.scheduling.instance import Instance
from pm_envs.systems.scheduling.problem import project
from pm_envs.systems.scheduling.system import ScheduleBatch, TaskScheduling

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True)
class ScheduleSolution(Solution):
    schedule: list[dict[str, Any]] = field(repr=False)
    """The `tool`, `task` and `start` of each task, in the instance's order."""
    feasible: bool
    """False only if time ran out before any schedule that meets the limits was found."""


class TaskSchedulingBaseline(Baseline[TaskScheduling]):
    naive = "earliest_start"
    episodes = 512

    @property
    def _numbers(self) -> range:
        return range(1) if self.system.instance else SCORING_SET

    @property
    def _shown(self) -> Instance:
        """The instance that schedules and pictures are of."""
        return self.system.instance_of(self._numbers[0])

    def solve(self, time_limit: float = 60) -> ScheduleSolution:
        """Solve the MIP, or stop after `time_limit` seconds with the best schedule and bound so far."""
        if isinstance(time_limit, bool) or not isinstance(time_limit, Real) or not time_limit > 0:
            raise ValueError(f"time_limit: must be a number of seconds above 0, got {time_limit!r}")
        deadline = time.monotonic() + 0.95 * time_limit  # The rest is for replaying the schedule.
        numbers, shown = self._numbers, self._shown
        by_rules = np.stack([self._play(rule).starts for rule in RULES.values()], axis=1)
        outcomes = [
            optimise(self.system.instance_of(number), deadline, list(schedules))
            for number, schedules in zip(numbers, by_rules, strict=True)
        ]
        known = {number: outcome.starts for number, outcome in zip(numbers, outcomes, strict=True)}

        policy = Replay(shown.periods, partial(_starts_of, known))
        played = self._play(policy)
        value = float(played.totals.mean())
        notes, warnings = [], []
        if not self.system.instance:
            notes.append(f"The value is the mean of {len(numbers)} instances; the schedule is the first's.")
        if not all(outcome.finished for outcome in outcomes):
            notes.append(
                f"The time limit of {time_limit:g} s stopped the solver; a longer one may do better."
            )
        ends = played.starts[0] + [task.duration for task in shown.tasks]
        late = ", ".join(
            task.name for task, end in zip(shown.tasks, ends, strict=True) if end > shown.periods
        )
        if late and self.system.instance:
            notes.append(f"Work past period {shown.periods} takes no downtime or resource here: {late}.")
        if not played.feasible.all():
            instance = self.system.instance_of(number := numbers[played.feasible.argmin()])
            lacks = shortages(instance, project(instance.problem, known[number]))
            warnings.append(f"no feasible schedule was found within time_limit; in the best one, {lacks}")
        return ScheduleSolution(
            policy=policy,
            value=value,
            lower=value,
            upper=max(float(np.mean([outcome.upper for outcome in outcomes])), value),
            method=f"{'MIP2' if shown.objective == 'throughput' else 'MIP1'} on HiGHS",
            notes=tuple(notes),
            warnings=tuple(warnings),
            schedule=[
                {"tool": task.tool, "task": task.name, "start": start + 1}
                for task, start in zip(shown.tasks, played.starts[0].tolist(), strict=True)
            ],
            feasible=bool(played.feasible.all()),
        )

    def policies(self) -> dict[str, Policy]:
        return dict(RULES)

    @property
    def instances(self) -> int:
        return len(self._numbers)

    def load_instance(self, batch: Batch, index: int) -> None:
        assert isinstance(batch, ScheduleBatch)
        batch.load(np.array([self._numbers[index]]), np.ones(1, bool))

    @property
    def scores_exactly(self) -> bool:
        return True

    def exact_estimate(self, policy: Policy) -> Estimate | None:
        estimate = self._score(policy, None, seed=0)
        return estimate if estimate.exact else None

    def simulated_estimate(self, policy: Policy, episodes: int | None, seed: int) -> Estimate:
        return replace(self._score(policy, episodes, seed), exact=False)

    def _score(self, policy: Policy, episodes: int | None, seed: int) -> Estimate:
        instance = self.system.instance
        effort = instance.cells * max(len(instance.tasks), 1) if instance else 1
        episodes = episodes or int(np.clip(2e6 / effort, 16, self.episodes))
        return score(self.system, policy, self._numbers, episodes, seed)

    def draw(self, figure: "Figure", policies: dict[str, Policy]) -> None:
        figure.set_size_inches(8, 3.8 * max(len(policies), 1))
        panels = figure.subfigures(max(len(policies), 1), squeeze=False)[:, 0]
        for panel, (name, policy) in zip(panels, policies.items(), strict=False):
            played = play(self.system, policy, self._numbers[:1], np.random.default_rng(0))
            verdict = "" if played.feasible[0] else ", infeasible"
            panel.suptitle(f"{name}: objective {played.objectives[0]:.6g}{verdict}", parse_math=False)
            draw_schedule(panel, self._shown, played.starts[0])

    def instructions(self, solution: Solution) -> list[dict[str, Any]]:
        assert isinstance(solution, ScheduleSolution)
        rows = [
            {
                **row,
                "end": row["start"] + task.duration - 1,
                "chamber": task.chamber or "all",
                "earliest": task.earliest,
                "latest": task.latest,
            }
            for row, task in zip(solution.schedule, self._shown.tasks, strict=True)
        ]
        return sorted(rows, key=lambda row: row["start"])

    def _play(self, policy: Policy) -> Played:
        return play(self.system, policy, self._numbers, np.random.default_rng(0))


def _starts_of(known: dict[int, np.ndarray], number: int) -> np.ndarray:
    """An instance's best schedule. One outside the scoring set is solved when it is first met."""
    if number not in known:
        known[number] = optimise(drawn_instance(number)).starts
    return known[number]

"""The serial tool: its exact optimum, and exact scores."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pm_baselines.core.baseline import Baseline
from pm_baselines.core.policy import Policy
from pm_baselines.core.results import Estimate, Solution
from pm_baselines.scoring.actor import Actor
from pm_baselines.systems.cluster.baseline import SIMULATED, simulated
from pm_baselines.systems.cluster.induction import MAX_ROWS, MAX_VALUES, Stages, fits, state_count
from pm_baselines.systems.cluster.plans import policy_of
from pm_baselines.systems.cluster.rivals import draw_episodes, named_plans
from pm_envs.systems.cluster.serial import Placed, SerialClusterTool

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ASKED_AT_ONCE = 2**14


class _NotStationary(Exception):
    """The policy has a memory or draws its own random numbers."""


class StagePolicy:
    """A table of actions by stage and state."""

    def __init__(self, stages: Stages, actions: np.ndarray) -> None:
        self.stages, self.actions = stages, actions

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        stages, system = self.stages, self.stages.system
        seen = system.blocks(observations)
        wafers = np.rint(seen["progress"][:, 0].astype(float) * (len(stages.first_stage) - 1)).astype(int) - 1
        first = stages.first_stage[wafers]
        stage = np.clip(first + seen["step"].argmax(axis=1) - stages.steps[first], 0, len(stages.steps) - 1)
        local = seen["condition"].reshape(len(stage), len(stages.shape), -1).argmax(axis=2) * stages.levels
        if stages.levels > 1:
            local += np.rint(seen["pm_streak"] * system.conditions).astype(int)
        actions = self.actions[stage, np.ravel_multi_index(tuple(local.T), stages.shape)].astype(np.int64)
        # A table that does not count PMs in a row may ask for one too many.
        chambers = actions % len(stages.shape)
        return np.where(seen["pm_open"][np.arange(len(stage)), chambers] > 0, actions, chambers)


class SerialBaseline(Baseline[SerialClusterTool]):
    episodes = 1500

    @cached_property
    def scores_exactly(self) -> bool:
        return fits(self.system, self.system.pm_limit_binds)

    @cached_property
    def stages(self) -> Stages:
        system = self.system
        if not fits(system, streaks=False):
            states = f"{state_count(system, False):.3g} states and {system.operation_count:,} operations"
            limits = f"{MAX_VALUES:,} states x operations and {MAX_ROWS:,} states x route steps x chambers"
            raise ValueError(f"chambers, lot_size: backward induction takes at most {limits}, got {states}")
        return Stages(system, streaks=system.pm_limit_binds and self.scores_exactly)

    def solve(self) -> Solution:
        values, actions = self.stages.solve()
        lower, upper = self.stages.certify(values, actions)
        policy, method = StagePolicy(self.stages, actions), "backward induction"
        if self.scores_exactly:
            return Solution(policy=policy, value=float(values[0, 0]), lower=lower, upper=upper, method=method)
        score = simulated(self.system, policy, self.episodes, seed=2**40)
        return Solution.of_simulation(
            score,
            policy=policy,
            upper=upper,
            method=f"{method} without the limit on PMs in a row",
            notes=(SIMULATED,),
        )

    def policies(self) -> dict[str, Policy]:
        return {name: policy_of(self.system, plan) for name, plan in named_plans(self.system).items()}

    def exact_estimate(self, policy: Policy) -> Estimate | None:
        try:
            return Estimate(value=self.stages.score(self._answers(policy)), exact=True)
        except _NotStationary:
            return None

    def simulated_estimate(self, policy: Policy, episodes: int | None, seed: int) -> Estimate:
        return simulated(self.system, policy, episodes or self.episodes, seed)

    def _answers(self, policy: Policy) -> Iterator[np.ndarray]:
        """The policy's answer in every state, from the last stage to the first."""
        stages, actor = self.stages, Actor(policy, self.system.action_space())
        states, total = len(stages.local), len(stages.steps)
        group = min(max(ASKED_AT_ONCE // states, 1), total)
        copies = Placed(
            self.system, *(np.tile(part, (group, 1)) for part in (stages.conditions, stages.streaks))
        )
        for last in range(total - 1, -1, -group):
            asked = np.maximum(last - np.arange(group), 0).repeat(states)
            copies.offer(stages.wafers[asked], stages.steps[asked])
            observations, masks, starts = copies.observe(), copies.masks(), np.ones(len(asked), bool)
            # All of the first group is asked twice, and a part of each later one.
            part = slice(None) if last == total - 1 else slice(last % 17, None, 17)
            if len(starts[part]):
                twice = [
                    actor.answer(observations[part].copy(), masks[part].copy(), starts[part])
                    for _ in range(2)
                ]
                if actor.state is not None or not np.array_equal(twice[0], twice[1]):
                    raise _NotStationary
            yield from np.split(actor.answer(observations, masks, starts), group)[: last + 1]

    def draw(self, figure: "Figure", policies: dict[str, Policy]) -> None:
        draw_episodes(figure, self.system, policies)

    def instructions(self, solution: Solution) -> list[dict[str, Any]]:
        """For the middle wafer of each product: the action when all chambers are in the same condition."""
        system, stages, rows = self.system, self.stages, []
        chambers, conditions = len(system.chambers), np.arange(system.conditions - 1)
        alike = np.tile(conditions[:, None], chambers)
        copies = Placed(system, alike, np.zeros_like(alike))
        actor = Actor(solution.policy, system.action_space())
        for k, step in enumerate(system.model.steps):
            if len(wafers := stages.wafers[stages.steps == k]):
                copies.offer(wafers[len(wafers) // 2], k)
                actions = actor.answer(copies.observe(), copies.masks(), np.ones(len(alike), bool))
                row = {
                    "product": list(system.products)[step["product"]],
                    "operation": list(system.operations)[step["operation"]],
                }
                for x, action in enumerate(actions, 1):
                    row[f"all in condition {x}"] = (
                        f"{'PM' if action >= chambers else 'run'} on {action % chambers + 1}"
                    )
                rows.append(row)
        return rows

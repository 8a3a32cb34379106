"""The paper's trigger policy, as a policy on observations."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from pm_baselines.cluster.memory import Remembering
from pm_baselines.policy import Policy
from pm_envs.core.parameters import Array, Chance, Parameters, require_shape, unknown
from pm_envs.systems.cluster.process import Names, Process, Production
from pm_envs.systems.cluster.state import FILTERS

ALPHA = 0.7
SLACK = 1e-6  # A belief that equals alpha reaches it, in spite of rounding to float32.


@dataclass(frozen=True, eq=False)
class Plan:
    """All that defines a trigger policy."""

    triggers: np.ndarray
    """By operation and chamber, the condition (counted from 1) from which a PM comes first."""
    sequence: np.ndarray
    """The number of each lot's product."""
    alpha: float = ALPHA
    filter: str = "paper"


class TriggerPolicy:
    """Takes the least worn idle able chamber, and starts a PM there if it has reached its trigger."""

    def __init__(self, system: Process, plan: Plan) -> None:
        self.system, self.plan = system, plan

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        observations = np.asarray(observations)
        layout, working = self.system.layout, self.system.conditions - 1
        if not self.system.model.hidden or self.plan.filter != "symbol":
            block = (
                "paper_belief" if self.system.model.hidden and self.plan.filter == "paper" else "condition"
            )
            beliefs = observations[:, layout[block]].reshape(len(observations), -1, working)
        else:
            beliefs = np.eye(working)[np.rint(observations[:, layout["reading"]] * working).astype(int)]
        return self.decide(observations, beliefs)

    def decide(self, observations: np.ndarray, beliefs: np.ndarray) -> np.ndarray:
        """Actions, given beliefs of shape (copy, chamber, working condition)."""
        layout, rows = self.system.layout, np.arange(len(observations))
        chambers, conditions = beliefs.shape[1], np.arange(beliefs.shape[2])
        beliefs = beliefs.astype(np.float32).astype(float)
        wear = (beliefs.reshape(-1, len(conditions)) @ conditions.astype(float)).reshape(-1, chambers)
        chosen = np.where(observations[:, layout["run_open"]] > 0, wear, np.inf).argmin(axis=1)
        operations = self.system.model.steps["operation"][observations[:, layout["step"]].argmax(axis=1)]
        reached = conditions + 1 >= self.plan.triggers[operations, chosen, None]
        due = (beliefs[rows, chosen] * reached).sum(axis=1) >= self.plan.alpha - SLACK
        due &= reached[:, -1] & (observations[rows, layout["pm_open"].start + chosen] > 0)
        actions = chosen + chambers * due
        if "choosing" in layout:
            for row in np.flatnonzero(observations[:, layout["choosing"].start]):
                actions[row] = 2 * chambers + 1 + self._next_lot(observations[row, layout["lots_left"]])
        return actions

    def _next_lot(self, shares_left: np.ndarray) -> int:
        """The product of the first lot of the plan that is still to do."""
        begun = np.rint(self.system.model.products["lots"] * (1 - shares_left.astype(float)))
        for product in self.plan.sequence:
            begun[product] -= 1
            if begun[product] < 0:
                break
        return int(product)


def policy_of(system: Process, plan: Plan) -> Policy:
    policy = TriggerPolicy(system, plan)
    return Remembering(system, policy, plan.filter) if "symbol" in system.layout else policy


def plan_of(system: Process, policy: Policy) -> Plan | None:
    """The plan of a trigger policy that was made for this system."""
    rule = policy.rule if type(policy) is Remembering else policy
    return rule.plan if type(rule) is TriggerPolicy and rule.system == system else None


def uniform_plan(system: Process, triggers: Any, **options: Any) -> Plan:
    """A plan with the system's own sequence, from one trigger, one for each chamber, or a table."""
    table = np.array(np.broadcast_to(triggers, system.able.shape), np.int64, order="C")
    return Plan(table, system.model.sequence, **options)


class _Request(Parameters):
    triggers: Array
    sequence: Names | None
    alpha: Chance
    filter: str

    @model_validator(mode="after")
    def _check_filter(self) -> Self:
        if self.filter not in FILTERS:
            raise unknown("filter", self.filter, FILTERS)
        return self


def trigger_policy(
    env: Any,
    triggers: Any,
    alpha: float = ALPHA,
    *,
    sequence: Sequence[str] | None = None,
    filter: str = "paper",
) -> Policy:
    """Celen's (2016) trigger policy for any of the cluster environments.

    `triggers` is one condition, one for each chamber, or an operations x chambers table; the last condition
    means never. `sequence` orders the lots, where the agent may. With hidden conditions a PM starts when the
    chance of having reached the trigger is at least `alpha`, by the `filter`: "paper" ignores scrap, "exact"
    learns from it too, and "symbol" trusts the last symbol.
    """
    system = env if isinstance(env, Process) else getattr(getattr(env, "unwrapped", None), "system", None)
    if not isinstance(system, Process):
        raise ValueError(f"env: must be a cluster tool or HiddenChamber environment, got {env}")
    given = _Request.checked({"triggers": triggers, "sequence": sequence, "alpha": alpha, "filter": filter})
    require_shape("triggers", given.triggers, (), system.able.shape[1:], system.able.shape)
    for wrong in given.triggers[~np.isin(given.triggers, np.arange(1, system.conditions + 1))]:
        raise ValueError(f"triggers: must be whole numbers from 1 to {system.conditions}, got {wrong:g}")
    table, order = uniform_plan(system, given.triggers).triggers, system.model.sequence
    if given.sequence is not None:
        lots = system.lots if isinstance(system, Production) else ()
        if given.sequence != lots and not system.model.orders_lots:
            raise ValueError(
                f"sequence: must be None where the lots are fixed, got {' '.join(given.sequence)}"
            )
        if Counter(given.sequence) != Counter(lots):
            wanted, got = dict(Counter(lots)), dict(Counter(given.sequence))
            raise ValueError(f"sequence: must have the environment's lots, {wanted}, got {got}")
        order = np.array([list(system.products).index(name) for name in given.sequence], np.int64)
    return policy_of(system, Plan(table, order, given.alpha, given.filter))

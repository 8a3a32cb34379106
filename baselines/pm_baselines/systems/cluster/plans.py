"""Two kinds of plan, and the policy on observations that follows one."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pm_baselines.core.policy import Policy
from pm_baselines.systems.cluster.dispatch import Dispatch
from pm_baselines.systems.cluster.memory import Remembering
from pm_envs.systems.cluster.process import Process

ALPHA = 0.7
SLACK = 1 - 1e-6  # A belief that equals alpha reaches it, in spite of rounding to float32.


@dataclass(frozen=True, eq=False)
class Triggers:
    """The paper's rule: take the least worn idle able chamber, and do PM if it has reached its trigger."""

    table: np.ndarray
    """By operation and chamber, the condition (counted from 1) from which a PM comes first."""
    sequence: np.ndarray
    """The number of each lot's product."""
    alpha: float = ALPHA
    filter: str = "paper"

    def actions(self, system: Process, seen: dict[str, np.ndarray], beliefs: np.ndarray) -> np.ndarray:
        """What to do with the offered wafers."""
        rows, (_, chambers, working) = np.arange(len(beliefs)), beliefs.shape
        wear = sum(x * beliefs[:, :, x] for x in range(working))
        chosen = np.where(seen["run_open"] > 0, wear, np.inf).argmin(axis=1)
        operations = system.model.steps["operation"][seen["step"].argmax(axis=1)]
        reached = np.arange(1, working + 1) >= self.table[operations, chosen, None]
        due = (beliefs[rows, chosen] * reached).sum(axis=1) >= self.alpha * SLACK
        return chosen + chambers * (due & (seen["pm_open"][rows, chosen] > 0))


Plan = Triggers | Dispatch


def triggers_of(system: Process, triggers: Any, **options: Any) -> Triggers:
    """A plan with the system's own sequence, from one trigger, one for each chamber, or a table."""
    table = np.array(np.broadcast_to(triggers, system.able.shape), np.int64, order="C")
    return Triggers(table, system.model.sequence, **options)


class PlanPolicy:
    def __init__(self, system: Process, plan: Plan) -> None:
        self.system, self.plan = system, plan

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        seen, working = self.system.blocks(observations), self.system.conditions - 1
        filter = self.plan.filter if self.system.model.hidden else "exact"
        if filter == "symbol":
            return self.decide(seen, np.eye(working)[np.rint(seen["reading"] * working).astype(int)])
        beliefs = seen["paper_belief" if filter == "paper" else "condition"]
        return self.decide(seen, beliefs.reshape(len(beliefs), -1, working))

    def decide(self, seen: dict[str, np.ndarray], beliefs: np.ndarray) -> np.ndarray:
        """Actions, given beliefs of shape (copy, chamber, working condition)."""
        actions = self.plan.actions(self.system, seen, beliefs.astype(np.float32).astype(float))
        for row in np.flatnonzero(seen.get("choosing", 0)):
            actions[row] = 2 * beliefs.shape[1] + 1 + self._next_lot(seen["lots_left"][row])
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
    policy = PlanPolicy(system, plan)
    return Remembering(system, policy, plan.filter) if "symbol" in system.layout else policy


def plan_of(system: Process, policy: Policy) -> Plan | None:
    """The plan that a policy follows, if it was made for this system."""
    rule = policy.rule if type(policy) is Remembering else policy
    return rule.plan if type(rule) is PlanPolicy and rule.system == system else None

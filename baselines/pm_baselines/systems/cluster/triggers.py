"""The paper's trigger policy, from a user's values."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from pm_baselines.core.policy import Policy
from pm_baselines.systems.cluster.plans import ALPHA, Triggers, policy_of, triggers_of
from pm_envs.core.parameters import Array, Chance, Parameters, require_shape, unknown
from pm_envs.systems.cluster.process import Names, Process, Production
from pm_envs.systems.cluster.state import FILTERS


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
    table, order = triggers_of(system, given.triggers).table, system.model.sequence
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
    return policy_of(system, Triggers(table, order, given.alpha, given.filter))

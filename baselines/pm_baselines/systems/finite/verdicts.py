"""What a user must be told of an optimal policy that is extreme: it never runs, or it never maintains."""

import numpy as np

from pm_baselines.mdp import chains
from pm_envs.core.finite import FiniteSystem

NEVER_RUNS = (
    "the optimal policy never runs the machine, since standing still costs less than running; "
    "check that all costs are in one unit, and that lost production or downtime has its cost"
)
PM_NEVER_PAYS = "PM never pays: it is best to run to failure."
NEGLIGIBLE_SURVIVAL = 1e-9


def working_states_visited(system: FiniteSystem, actions: np.ndarray) -> np.ndarray:
    """Return the numbers of the working states that a policy can visit from the start."""
    matrix, _ = chains.chain(system.table, actions)
    return np.flatnonzero(chains.reachable(matrix, system.table.start)[: system.phases()[0].size])


def never_runs(system: FiniteSystem, actions: np.ndarray, visited: np.ndarray) -> bool:
    """Whether the policy takes only actions that leave the machine standing, in these working states."""
    return not system.running_actions()[actions[visited]].any()


def never_maintains(system: FiniteSystem, actions: np.ndarray, visited: np.ndarray) -> bool:
    """Whether the policy does no PM in these working states, although the system has it.

    A lifetime is cut off at an age that hardly a machine reaches, and a PM just before it does not count.
    """
    pm_states = visited[system.preventive[actions[visited]]]
    if len(pm_states) == 0:
        return bool(system.preventive.any())
    if getattr(system, "lifetime", None) is None:
        return False
    first_pm_age = system.states["age"][pm_states].min()
    return bool(np.prod(1 - system.hazards[:first_pm_age]) < NEGLIGIBLE_SURVIVAL)  # type: ignore[attr-defined]

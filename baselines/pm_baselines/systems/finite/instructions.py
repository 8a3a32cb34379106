"""A policy of a finite system as a table that a person can act on."""

from typing import Any

import numpy as np

from pm_baselines.systems.finite.limits import wear_axis
from pm_envs.core.finite import FiniteSystem


def instruction_rows(system: FiniteSystem, actions: np.ndarray) -> list[dict[str, Any]]:
    """List what to do in the working states.

    Args:
        system: The finite system.
        actions: An action for each state.

    Returns:
        For each value of the other fields, a row for each stretch of wear over which the action is the same.
    """
    working, action_names = system.phases()[0], system.action_names()
    other_fields = {name: values for name, values in working.fields.items() if name != system.wear}
    actions_by_wear = np.moveaxis(actions[working.states], wear_axis(system), -1)
    time_step = getattr(system, "time_step", None)
    rows = []
    for index in np.ndindex(actions_by_wear.shape[:-1]):
        state = {name: values[k] for (name, values), k in zip(other_fields.items(), index, strict=True)}
        line = actions_by_wear[index]
        firsts = np.flatnonzero(np.diff(line, prepend=-1)).tolist()
        for first, end in zip(firsts, [*firsts[1:], len(line)], strict=True):
            row: dict[str, Any] = {**state, f"{system.wear} from": first, f"{system.wear} to": end - 1}
            if time_step:  # Ages count steps, but people count time.
                row["from time"] = round(first * time_step, 10)
            row["action"] = action_names[line[first]]
            rows.append(row)
    return rows

"""Crews for a log of grades: the fitted machines as a Fleet, which is solved for about so many crews."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from pm_baselines.api import evaluate
from pm_baselines.core.registry import baseline_of
from pm_baselines.fitting.advice.planning.grades import GradeOutlook
from pm_baselines.fitting.advice.wording import figure
from pm_baselines.fitting.steps import FAILED, UNSEEN
from pm_baselines.systems.fleet.baseline import FleetBaseline, abandonment
from pm_envs.config import config_text
from pm_envs.core.wording import counted
from pm_envs.systems.fleet.system import MAX_MACHINES, Fleet

_SAME_PERIOD = 0.05  # Groups' periods may differ by this share, as inspections are not quite on time.


def fleet_of(outlooks: Mapping[str, GradeOutlook], crews: int) -> Fleet:
    """Every machine of the log with its group's fit. One that is in several groups counts once in each."""
    periods = [each.period for each in outlooks.values() if each.period]
    if periods and not math.isclose(min(periods), max(periods), rel_tol=_SAME_PERIOD):
        raise ValueError("--crews: the groups are inspected at different steps; give them one with --period")
    parts = Counter(name for outlook in outlooks.values() for name in outlook.states)
    if parts.total() > MAX_MACHINES:
        raise ValueError(
            f"--crews: takes at most {MAX_MACHINES:,} machines, and the log has {parts.total():,}"
        )
    machines = [
        {
            "name": (f"{name} ({group})".strip() if parts[name] > 1 else name) or None,
            "transitions": outlook.matrices[0],
            "condition_names": outlook.advice.fit["grades"][:-1],
            **outlook.costs.model_dump(),
        }
        for group, outlook in outlooks.items()
        for name in outlook.states
    ]
    return Fleet.checked({"machines": machines, "crews": crews})


def fleet_config(fleet: Fleet, description: str) -> str:
    """The text of a config file for `solve` and `train`."""
    return config_text(
        "Fleet", fleet.model_dump(), preface=f"The machines' wear was fitted to {description}."
    )


def share_crews(fleet: Fleet, outlooks: Mapping[str, GradeOutlook]) -> dict[str, Any]:
    """The advice's `fleet`. A ValueError says if it would be cheapest to abandon a machine."""
    baseline = baseline_of(fleet)
    assert isinstance(baseline, FleetBaseline)
    needed = sum(outlook.crew_share * len(outlook.states) for outlook in outlooks.values())
    if reason := abandonment(baseline.solution):
        cause = "there is no advice for these costs"
        if needed > fleet.crews:
            cause = f"too few, as each machine's own limit would take {figure(needed, 3)} on average"
        raise ValueError(f"--crews {fleet.crews}: {cause}. {reason}")

    states = np.array([state for outlook in outlooks.values() for state in outlook.states.values()])
    limits = np.array([outlook.limit for outlook in outlooks.values() for _ in outlook.states])
    failed = np.array([len(machine.state_names) - 1 for machine in fleet.machines])
    own_states = np.select([states == FAILED, states == UNSEEN], [failed, 0], states)
    in_fleet = (fleet.model.new + own_states)[None]
    served = fleet.served(in_fleet, baseline.solution.policy(fleet.views.observe(in_fleet)))[0]
    indices = [
        priced.indices[state] for priced, state in zip(baseline.priced_machines, own_states, strict=True)
    ]
    order, is_due = np.argsort(np.negative(indices), kind="stable").tolist(), own_states >= limits

    warnings = []
    if needed > fleet.crews or is_due.sum() > fleet.crews:
        warnings.append(
            f"Each machine's own limit would take {counted(int(is_due.sum()), 'crew')} today and "
            f"{figure(needed, 3)} on average, and you have {fleet.crews:,}."
        )
    if unseen := int((states == UNSEEN).sum()):
        warnings.append(
            f"The last row of {counted(unseen, 'machine')} has no grade, so today's list takes it as new."
        )
    return {
        "crews": fleet.crews,
        "crews_needed": needed,
        "machines": len(fleet.machines),
        "serve": [fleet.names[k] for k in order if served[k]],
        "wait": [fleet.names[k] for k in order if is_due[k] and not served[k]],
        "costs": [_long_run(fleet, crews) for crews in range(max(fleet.crews - 1, 1), fleet.crews + 2)],
        "warnings": [*warnings, *baseline.solution.warnings],
    }


def _long_run(fleet: Fleet, crews: int) -> dict[str, Any]:
    """The cost of the best policy that is known for so many crews, and that of each machine's own limit."""
    fleet = Fleet(machines=fleet.machines, crews=crews)
    baseline = baseline_of(fleet)
    solution, own = baseline.solution, evaluate(fleet, baseline.policies()["own_limits"])
    return {
        "crews": crews,
        "cost_rate": -solution.value,
        "stderr": solution.stderr,
        "optimal": solution.kind == "exact",
        "bound": -solution.upper,
        "abandons": abandonment(solution) is not None,
        "own_limits_rate": -own.value,
        "own_limits_stderr": own.stderr,
    }

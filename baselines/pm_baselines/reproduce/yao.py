"""Yao (2003), chapters 3 and 4. Most of their results are figures, so few numbers are printed."""

import math
from collections.abc import Iterator

from pm_baselines.core.registry import baseline_of
from pm_baselines.reproduce import Row, Section, Track, integers, number
from pm_baselines.systems.age_replacement import best_replacement_age, time_window_cost
from pm_baselines.systems.finite.policies import TablePolicy
from pm_baselines.systems.inventory import InventoryBaseline
from pm_envs.systems.age_replacement import AgeReplacement
from pm_envs.systems.inventory import Inventory, InventoryUsage
from pm_envs.systems.queues.discrete_queue import DiscreteQueue
from pm_envs.systems.queues.queue import Queue


def _switch_rate(costs: dict[str, float]) -> float:
    """The failure rate at which the best age of Example 1 jumps from infinity to 0, by bisection."""
    low, high = 0.1, 10.0
    for _ in range(24):
        rate = (low + high) / 2
        system = AgeReplacement.checked(costs | {"lifetime": {"kind": "exponential", "mean": 1 / rate}})
        best_age, _ = best_replacement_age(system)
        if math.isinf(best_age):
            low = rate
        else:
            high = rate
    return rate


def _age_replacement() -> list[Row]:
    pm_cost, cm_cost, pm_time, cm_time = 5, 15, 2, 4
    as_printed = (pm_cost + pm_time) / ((cm_cost + cm_time) * pm_time - (pm_cost + pm_time * cm_time))
    switch = _switch_rate({"pm_cost": pm_cost, "cm_cost": cm_cost, "pm_time": pm_time, "cm_time": cm_time})
    note = "Equation 3.18 has a misplaced bracket. Equation 3.16 gives 0.7."
    system = AgeReplacement()
    age, cost = best_replacement_age(system)
    window = min(time_window_cost(system, age - half, age + half) for half in (0.05, 0.1, 0.3, 0.6))
    return [
        number("Example 1: failure rate at which PM begins to pay", f"{as_printed:.2f}", switch, note),
        Row("Example 2: best age, shape 2", "in a figure", f"{age:.6f}", None),
        Row("Example 2: its cost rate", "in a figure", f"{cost:.6f}", None),
        Row("Theorem 3.1: best of four time windows", "never cheaper", f"{window:.6f}", window >= cost),
    ]


def _separate_policy() -> list[Row]:
    baseline = InventoryBaseline(Inventory())
    limit = baseline.separate_limit()
    optimal = baseline.solution.policy
    assert isinstance(optimal, TablePolicy)
    joint = baseline.state_values(optimal.choices)
    separate = baseline.state_values(baseline.control_limit_policy(limit).choices)
    step = "The paper gives no time step; we use 0.2."
    return [
        integers("separately optimised PM limit", "22", [limit], f"{step} Our ages count from 0."),
        number(
            "its worst loss over all states, %",
            "65",
            100 * (separate / joint - 1).max(),
            f"{step} It says 'about'.",
        ),
        Row("its cost from the start", "", f"{-separate[baseline.system.table.start]:.6f}", None),
    ]


def sections(full: bool, track: Track) -> Iterator[Section]:
    """Recompute the few printed numbers, and give the optima that the paper only draws."""
    yield Section("age replacement (section 3.2)", _age_replacement())
    yield Section("joint and separate optimisation (section 4.2)", _separate_policy())
    rows = []
    for system, first_shown, label in [
        (Queue(), 0, "0 to 8 jobs"),
        (DiscreteQueue(), 0, "0 to 8 jobs"),
        (Inventory(), 35, "inventory -5 to 3"),
        (InventoryUsage(), 35, "inventory -5 to 3"),
    ]:
        solution, name = baseline_of(system).solution, type(system).__name__
        assert solution.control_limits is not None
        limits = " ".join(map(str, solution.control_limits[first_shown : first_shown + 9]))
        rows.append(Row(f"{name}: optimal cost", "", f"{-solution.value:.6f}", None))
        rows.append(Row(f"{name}: PM from age, at {label}", "", limits, None))
    yield Section("optima for which no number is printed", rows)

"""Certified solves: a large Inventory-v0 beside QuantEcon and at ten times the size, and slow wear."""

import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.timing import Row, best_of, peak_bytes, seconds
from pm_baselines import Solution
from pm_baselines.systems.buffer import BufferBaseline
from pm_baselines.systems.inventory import InventoryBaseline
from pm_envs.systems.buffer import Buffer
from pm_envs.systems.inventory import Inventory

SLOW_WEAR_SECONDS = 3


def _inventory(bound: int) -> Inventory:
    return Inventory(min_inventory=-bound, max_inventory=bound)


def _solve(system: Inventory) -> Solution:
    solution = InventoryBaseline(system).solve()  # A new baseline, since `solve` keeps its answers.
    assert solution.kind == "exact"
    return solution


def solve() -> Iterator[Row]:
    """Time a certified solve beside the fastest of QuantEcon's methods."""
    from quantecon.markov import DiscreteDP
    from scipy.sparse import csr_matrix

    system = _inventory(400)
    table, value = system.table, _solve(system).value
    open_rows = np.flatnonzero(table.masks)
    states, actions = np.divmod(open_rows, system.actions)
    transitions = csr_matrix(table.transitions[open_rows])
    peer = DiscreteDP(table.rewards.ravel()[open_rows], transitions, system.discount, states, actions)
    # Its epsilon is absolute, so this asks it for the same 1e-8 of the value.
    methods = {
        name: partial(peer.solve, name, epsilon=1e-8 * abs(value), max_iter=10_000)
        for name in ("modified_policy_iteration", "policy_iteration", "value_iteration")
    }
    for method in methods.values():
        assert abs(method().v[table.start] / value - 1) < 1e-8
    fastest = min(methods, key=lambda name: seconds(methods[name]))
    ours, theirs = best_of(7, lambda: seconds(lambda: _solve(system)), lambda: seconds(methods[fastest]))
    yield Row(
        what=f"certified solve, {len(table.rewards):,} states",
        ours=f"{ours:.3f} s",
        peer=f"QuantEcon's {fastest.replace('_', ' ')}, {theirs:.3f} s",
        ratio=f"{theirs / ours:.1f}x",
        target="3x",
        met=theirs / ours >= 3,
    )


def scale() -> Iterator[Row]:
    """Time building and solving a model with ten times the states."""

    def timer(bound: int) -> float:
        return seconds(lambda: _solve(_inventory(bound)))

    small, large = best_of(3, partial(timer, 400), partial(timer, 4000))
    yield Row(
        what=f"build and solve, {sum(phase.size for phase in _inventory(4000).phases()):,} states",
        ours=f"{large:.2f} s",
        peer=f"a tenth of the states, {small:.2f} s",
        ratio=f"{large / small:.1f}x the time",
        target="at most 15x",
        met=large / small <= 15,
    )
    peak = peak_bytes()
    yield Row("its peak memory", f"{peak / 1e6:.0f} MB", "", "", "under 1,000 MB", peak < 1e9)


def _hourly_wear(conditions: int, chance: float, cost_per_condition: float) -> dict[str, Any]:
    """Return the parameters of a Buffer that wears by one condition with this chance a period."""
    transitions = (1 - chance) * np.eye(conditions + 1) + chance * np.eye(conditions + 1, k=1)
    transitions[-1, -1] = 1
    costs = cost_per_condition * np.arange(conditions)
    return {"transitions": transitions, "operating_cost": costs, "full_buffer_cost": costs / 2}


def slow_wear() -> Iterator[Row]:
    """Time building and solving two Buffers that wear by the hour, in CPU seconds."""
    dear_repairs = _hourly_wear(conditions=12, chance=0.001, cost_per_condition=0) | {
        "capacity": 100,
        "production_rate": 21,
        "demand_rate": 20,
        "pm_success": 1,
        "cm_success": 0.005,
        "holding_cost": 0.001,
        "pm_cost": 100,
        "cm_cost": 10_000,
    }
    large_buffer = _hourly_wear(conditions=5, chance=0.0005, cost_per_condition=10) | {
        "capacity": 1200,
        "production_rate": 2,
        "demand_rate": 1,
        "pm_success": 0.25,
        "cm_success": 0.2,
        "holding_cost": 0.001,
        "pm_cost": 5,
        "cm_cost": 50,
    }

    def timer(parameters: dict[str, Any]) -> float:
        start = time.process_time()
        assert BufferBaseline(Buffer.checked(parameters)).solve().kind == "exact"
        return time.process_time() - start

    for parameters in (dear_repairs, large_buffer):
        (taken,) = best_of(3, partial(timer, parameters))
        what = f"certified solve, Buffer with slow wear and capacity {parameters['capacity']:,}"
        yield Row(what, f"{taken:.2f} s", "", "", f"under {SLOW_WEAR_SECONDS} s", taken < SLOW_WEAR_SECONDS)


def startup() -> Iterator[Row]:
    """Time two commands, each in a new process."""
    for arguments, limit in [("--help", 0.5), ("solve --env Buffer-v0", 2)]:
        command = [Path(sys.executable).with_name("pm-envs"), *arguments.split()]
        run = partial(subprocess.run, command, check=True, capture_output=True)
        (taken,) = best_of(3, partial(seconds, run))
        yield Row(f"`pm-envs {arguments}`", f"{taken:.2f} s", "", "", f"under {limit} s", taken < limit)

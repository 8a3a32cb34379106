"""A certified solve of a large Inventory-v0: beside QuantEcon, and at ten times the size."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.timing import Row, best_of, peak_bytes, seconds
from pm_baselines import Solution
from pm_baselines.systems.inventory import InventoryBaseline
from pm_envs.systems.inventory import Inventory


def _system(bound: int) -> Inventory:
    return Inventory(min_inventory=-bound, max_inventory=bound)


def _solve(system: Inventory) -> Solution:
    solution = InventoryBaseline(system).solve()  # A new baseline, as `solve` keeps its answers.
    assert solution.kind == "exact"
    return solution


def solve() -> Iterator[Row]:
    from quantecon.markov import DiscreteDP
    from scipy.sparse import csr_matrix

    system = _system(400)
    table, value = system.table, _solve(system).value
    pairs = np.flatnonzero(table.masks)
    transitions = csr_matrix(table.transitions[pairs])
    peer = DiscreteDP(
        table.rewards.ravel()[pairs], transitions, system.discount, *np.divmod(pairs, system.actions)
    )
    # Its epsilon is absolute, so this asks it for the same 1e-8 of the value.
    methods = {
        name: partial(peer.solve, name, epsilon=1e-8 * abs(value), max_iter=10_000)
        for name in ("modified_policy_iteration", "policy_iteration", "value_iteration")
    }
    for method in methods.values():
        assert abs(method().v[table.start] / value - 1) < 1e-8
    fastest = min(methods, key=lambda name: seconds(methods[name]))
    ours, theirs = best_of(7, lambda: seconds(lambda: _solve(system)), lambda: seconds(methods[fastest]))
    what = f"certified solve, {len(table.rewards):,} states"
    peer_figure = f"QuantEcon's {fastest.replace('_', ' ')}, {theirs:.3f} s"
    yield Row(what, f"{ours:.3f} s", peer_figure, f"{theirs / ours:.1f}x", "3x", theirs / ours >= 3)


def scale() -> Iterator[Row]:
    def timer(bound: int) -> float:
        return seconds(lambda: _solve(_system(bound)))

    small, large = best_of(3, partial(timer, 400), partial(timer, 4000))
    what = f"build and solve, {sum(phase.size for phase in _system(4000).phases()):,} states"
    figures = f"{large:.2f} s", f"a tenth of the states, {small:.2f} s", f"{large / small:.1f}x the time"
    yield Row(what, *figures, "at most 15x", large / small <= 15)
    peak = peak_bytes()
    yield Row("its peak memory", f"{peak / 1e6:.0f} MB", "", "", "under 1,000 MB", peak < 1e9)


def startup() -> Iterator[Row]:
    for arguments, limit in [("--help", 0.5), ("solve --env Buffer-v0", 2)]:
        command = [Path(sys.executable).with_name("pm-envs"), *arguments.split()]
        (taken,) = best_of(
            3, partial(seconds, partial(subprocess.run, command, check=True, capture_output=True))
        )
        yield Row(f"`pm-envs {arguments}`", f"{taken:.2f} s", "", "", f"under {limit} s", taken < limit)

"""The average-reward solver and its certificate, on machines that wear by the hour."""

from fractions import Fraction

import numpy as np
import pytest

import pm_baselines
from pm_baselines.mdp import average, certificates, chains
from pm_baselines.mdp.bellman import average_residuals
from support import make

NAMES = [
    "capacity",
    "production_rate",
    "demand_rate",
    "pm_success",
    "cm_success",
    "holding_cost",
    "pm_cost",
    "cm_cost",
]


def hourly_buffer(conditions, wear, cost, values):
    moves = (1 - wear) * np.eye(conditions + 1) + wear * np.eye(conditions + 1, k=1)
    moves[-1, -1] = 1
    costs = cost * np.arange(conditions)
    others = dict(zip(NAMES, values, strict=True))
    return make("Buffer", transitions=moves, operating_cost=costs, full_buffer_cost=costs / 2, **others)


DEAR_REPAIRS = (12, 0.001, 0, [100, 21, 20, 1, 0.005, 0.001, 100, 10_000])
LARGE_BUFFER = (5, 0.0005, 10, [1200, 2, 1, 0.25, 0.2, 0.001, 5, 50])


@pytest.mark.parametrize(("model", "value"), [(DEAR_REPAIRS, "-0.10907099"), (LARGE_BUFFER, "-1.209966")])
def test_slow_wear_has_the_value_of_a_separate_implementation(model, value):
    best = pm_baselines.solve(hourly_buffer(*model), max_iterations=30)
    assert best.kind == "exact" and f"{best.value:.8g}" == value and best.lower <= best.value <= best.upper


@pytest.mark.parametrize(
    "model",
    [
        (8, 0.0028, 0.1, [1500, 2, 1, 0.012, 0.14, 0.0031, 4.2, 31.5]),
        (5, 0.00046, 0.1, [1500, 21, 20, 0.22, 0.13, 0.012, 63, 6237]),
        (5, 0.00084, 1, [1000, 21, 20, 0.39, 0.0064, 0.0098, 15, 34.5]),
    ],
)
def test_policy_iteration_does_not_crawl_along_a_large_buffer(model):
    assert pm_baselines.solve(hourly_buffer(*model), max_iterations=30).kind == "exact"


def exact_residual(table, row, values):
    """r + P h - h in rational arithmetic."""
    state = row // table.rewards.shape[1]
    changes = (
        Fraction(table.probabilities[k]) * (values[table.successors[k]] - values[state])
        for k in range(table.starts[row], table.starts[row + 1])
    )
    return Fraction(table.rewards.flat[row]) + sum(changes)


def test_the_certificate_holds_in_rational_arithmetic():
    table = hourly_buffer(*DEAR_REPAIRS).unwrapped.system.table
    actions, bias = average.policy_iteration(table)
    matrix, rewards = chains.chain(table, actions)
    correction = chains.AverageEquations(matrix).correction(rewards, bias)
    values = [Fraction(large) + Fraction(small) for large, small in zip(bias, correction, strict=True)]
    exact = {row: exact_residual(table, row, values) for row in np.flatnonzero(table.masks)}

    residuals, errors = average_residuals(table, bias, correction)
    assert all(abs(exact[row] - Fraction(residuals.flat[row])) <= errors.flat[row] for row in exact)

    bounds = certificates.average(table, actions, bias, correction)
    own_rows = (2 * np.arange(len(actions)) + actions)[chains.reachable(matrix, table.start)]
    open_rows = np.flatnonzero(table.masks & chains.reachable_at_all(table)[:, None])
    assert bounds.lower <= min(exact[row] for row in own_rows)
    assert max(exact[row] for row in open_rows) <= bounds.upper < bounds.lower + 1e-9


@pytest.mark.parametrize("seed", range(3))
def test_bounds_hold_for_any_policy_and_any_values(seed):
    rng, env = np.random.default_rng(seed), make("BufferSlowRepair")
    table, best = env.unwrapped.system.table, pm_baselines.solve(env, method="lp")
    actions = table.effective[np.arange(len(table.rewards)), rng.integers(2, size=len(table.rewards))]
    matrix, rewards = chains.chain(table, actions)
    own_value = (np.linalg.matrix_power((matrix.toarray() + np.eye(len(rewards))) / 2, 2**14) @ rewards)[0]
    gain, bias = chains.AverageEquations(matrix).gain_and_bias(rewards)
    assert gain[table.start] == pytest.approx(own_value, rel=1e-9)
    bounds = certificates.average(table, actions, bias + rng.normal(0, 0.01, len(bias)))
    assert own_value - 0.1 < bounds.lower < own_value < best.value < bounds.upper

"""The search from the start belief, on models whose beliefs spread over many states."""

import numpy as np
import pytest

from naive import k_out_of_n as naive
from pm_baselines.pomdp import solve_pomdp, solver
from pm_baselines.pomdp.sawtooth import Sawtooth
from support import assert_within_sampling_error


def test_the_flat_form_of_a_published_pair():
    flat = naive.Flat(**naive.published(2, 1))
    best = solve_pomdp(*flat.arrays(), tolerance=0.07, seconds=40)
    assert best.method == "finite-state controller; search from the start"
    assert -53.72 * 1.01 <= best.lower <= -53.711 and best.upper >= -53.721

    def policy(marginals):
        return best.policy(flat.joint(np.split(marginals, 2)))

    assert_within_sampling_error([flat.episode(policy, 30, seed) for seed in range(2500)], best.lower)


@pytest.mark.parametrize("seed", range(6))
def test_the_search_and_the_grids_bound_the_same_optimum(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    transitions, emissions = rng.dirichlet(np.full(3, 0.3), (3, 3)), rng.dirichlet(np.full(2, 0.5), (3, 3))
    model = transitions, emissions, rng.normal(size=(3, 3)) + 3, 0.8, rng.dirichlet(np.ones(3))
    by_grids = solve_pomdp(*model, tolerance=1e-4, seconds=20)
    monkeypatch.setattr(solver, "WIDEST_FOR_GRIDS", 0)
    by_search = solve_pomdp(*model, tolerance=2e-3, seconds=20)
    assert "grid" not in by_search.method and "grid" in by_grids.method
    assert by_search.lower <= by_grids.upper and by_grids.lower <= by_search.upper


def test_the_sawtooth_lies_above_any_convex_function_that_its_points_lie_above():
    rng = np.random.default_rng(0)
    planes = rng.normal(size=(30, 5))
    bound = Sawtooth(informed=planes.max(axis=0, keepdims=True))
    stored, others = rng.dirichlet(np.full(5, 0.4), (2, 300)).round(2)
    for belief in stored / stored.sum(axis=1, keepdims=True):
        bound.add(belief, (planes @ belief).max())
    assert (bound(others) >= (others @ planes.T).max(axis=1) - 1e-12).all()
    np.testing.assert_allclose(bound(stored), (stored @ planes.T).max(axis=1), atol=1e-12)


def test_splitting_a_symbol_in_two_changes_nothing():
    even, heard = np.full((2, 2), 0.5), np.array([[0.85, 0.15], [0.15, 0.85]])
    emissions = np.repeat([heard, even, even], 2, axis=2) * [0.5, 0.5, 0.3, 0.7]
    best = solve_pomdp([np.eye(2), even, even], emissions, [[-1, -1], [-100, 10], [10, -100]], 0.95, even[0])
    assert best.lower <= 19.3713684 and best.upper >= 19.3713683 and best.upper - best.lower < 1e-3

import itertools
import math

import numpy as np
import pytest
from scipy import stats

from pm_agents.ranking.statistics import THRESHOLDS, aggregate, curve_band, normalised_score


@pytest.mark.parametrize(
    ("value", "naive", "reference", "score"),
    [(-10, -10, -2, 0), (-2, -10, -2, 1), (-4, -10, -2, 0.75), (0, -10, -2, 1.25), (1, 2, 4, -0.5)],
)
def test_score_is_0_at_the_naive_rule_and_1_at_the_reference(value, naive, reference, score):
    assert normalised_score(value, naive, reference) == score


@pytest.mark.parametrize(
    ("naive", "reference"), [(-2, -2), (-2 - 1e-10, -2), (-1, -2), (None, -2), (-2, None)]
)
def test_no_score_without_a_scale(naive, reference):
    assert math.isnan(normalised_score(-3, naive, reference))


@pytest.mark.parametrize("seed", range(20))
def test_iqm_is_the_trimmed_mean_of_runs_repeated_to_equal_weight(seed):
    rng = np.random.default_rng(seed)
    by_env = [rng.normal(size=rng.integers(1, 6)) for _ in range(rng.integers(1, 6))]
    repeated = np.concatenate([np.repeat(runs, 240 // len(runs)) for runs in by_env])
    found = aggregate(by_env)
    assert found["iqm"] == pytest.approx(stats.trim_mean(repeated, 0.25))
    assert found["profile"] == pytest.approx([(repeated >= least).mean() for least in THRESHOLDS], abs=1e-6)


def test_interval_is_that_of_all_stratified_resamples():
    by_env = np.random.default_rng(1).random((2, 4))
    draws = [np.array(list(itertools.product(runs, repeat=4))) for runs in by_env]
    resamples = np.hstack([draws[0].repeat(256, axis=0), np.tile(draws[1], (256, 1))])
    means = stats.trim_mean(resamples, 0.25, axis=1)
    low, high = aggregate(by_env)["iqm_interval"]
    # 2000 resamples place a 2.5% quantile within 0.35%, as a standard error.
    assert (means < low).mean() < 0.036 and (means <= low).mean() > 0.014
    assert (means > high).mean() < 0.036 and (means >= high).mean() > 0.014


def test_resampling_stays_within_each_environment():
    assert aggregate([[0.0] * 3, [1.0] * 5])["iqm_interval"] == pytest.approx([0.5, 0.5])


def test_single_runs_have_no_interval():
    assert aggregate([[0.2], [0.9]])["iqm_interval"] is None


def test_an_unbounded_cost_is_the_worst_run():
    worst = normalised_score(None, -10, -2)
    assert aggregate([[worst, 0.4, 0.6, 1]])["iqm"] == pytest.approx(0.5)
    assert aggregate([[worst, worst, 0.6, 1]])["iqm"] == -math.inf


def test_curves_meet_on_the_steps_that_all_span():
    runs = [[(0, 1.0), (10, 0.0)], [(5, 0.1), (10, 0.3), (20, 0.0)], [(0, None), (5, 0.2), (10, 0.2)]]
    band = curve_band([[{"steps": steps, "gap": gap} for steps, gap in run] for run in runs])
    assert {key: list(values) for key, values in band.items()} == {
        "steps": [5, 10],
        "median": [0.2, 0.2],
        "low": [0.1, 0.0],
        "high": [0.5, 0.3],
    }

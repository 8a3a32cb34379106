"""The random numbers and the logarithm that are built from bits."""

import numpy as np
from scipy import stats

from pm_envs.core.simd import log, open_uniform, open_uniforms


def test_the_logarithm_has_eleven_digits():
    rng = np.random.default_rng(0)
    edges = [1.0, 0.5, 2.0, 1 - 2**-53, 0.5**0.5, np.nextafter(0.5**0.5, 0), 2.3e-308, 1.7e308]
    values = np.concatenate([edges, rng.random(5000), np.exp(rng.uniform(-700, 700, 5000))])
    np.testing.assert_allclose([log(value) for value in values], np.log(values), rtol=1e-11)


def test_uniforms_are_uniform_and_unrelated():
    streams = np.zeros(1, np.uint64)
    draws = np.array([(open_uniform(streams, 0), *open_uniforms(streams, 0)) for _ in range(20_000)]).T
    assert 0 < draws.min() <= draws.max() < 1
    assert all(stats.kstest(each, "uniform").pvalue > 1e-3 for each in draws)
    assert np.abs(np.corrcoef(draws) - np.eye(3)).max() < 4 / np.sqrt(20_000)

import itertools

import numpy as np
import pytest
from scipy import stats

from smckit._kernels import gaussian
from tests.oracles import assert_mean

rng = np.random.default_rng(0)
FACTOR = np.array([[2.0, 0, 0], [-1, 0.5, 0], [0, 3, 1]])


def call(kernel, shape, *arguments):
    kernel(*arguments, out := np.empty(shape))
    return out


@pytest.mark.parametrize("sizes", list(itertools.product([1, 37], repeat=2)))
def test_draws_are_shifted_and_scaled(sizes):
    loc, scale = (rng.uniform(1, 2, size) for size in sizes)
    z = call(gaussian.sample_normal, 37, 0.1, np.zeros(1), np.ones(1))
    np.testing.assert_allclose(call(gaussian.sample_normal, 37, 0.1, loc, scale), loc + scale * z)


@pytest.mark.parametrize("sizes", list(itertools.product([1, 37], repeat=3)))
def test_the_density_broadcasts(sizes):
    value, loc, scale = (rng.uniform(0.1, 5, size) for size in sizes)
    found = call(gaussian.normal_logpdf, max(sizes), value, loc, scale)
    np.testing.assert_allclose(found, stats.norm.logpdf(value, loc, scale), rtol=1e-13)


@pytest.mark.parametrize("size", [1, 40])
@pytest.mark.parametrize(
    ("value", "scale", "expected"),
    [
        (1.0, 0.0, -np.inf),
        (1.0, np.inf, -np.inf),
        (np.inf, 1.0, -np.inf),
        (1e200, 1.0, -np.inf),
        (0.0, 1e-305, stats.norm.logpdf(0) + 305 * np.log(10)),
        (1.0, -1.0, np.nan),
        (1.0, np.nan, np.nan),
        (np.nan, 1.0, np.nan),
    ],
)
def test_the_density_at_the_extremes(value, scale, expected, size):
    found = call(gaussian.normal_logpdf, size, np.full(1, value), np.zeros(1), np.full(size, scale))
    np.testing.assert_allclose(found, expected)


def test_a_negative_scale_draws_nan():
    draws = call(gaussian.sample_normal, 3, 0.1, np.ones(1), np.array([1.0, -1.0, 0.0]))
    assert np.isnan(draws).tolist() == [False, True, False]
    assert draws[2] == 1


@pytest.mark.parametrize("n", [1, 512, 513, 1100])
@pytest.mark.parametrize("shared", [True, False])
def test_multivariate_kernels_across_tiles(n, shared):
    mean = rng.normal(size=(3, 1 if shared else n))
    z = call(gaussian.sample_multivariate, (3, n), 0.1, np.zeros((3, 1)), np.eye(3))
    x = call(gaussian.sample_multivariate, (3, n), 0.1, mean, FACTOR)
    np.testing.assert_allclose(x, mean + FACTOR @ z, atol=1e-13)
    exact = stats.multivariate_normal(cov=FACTOR @ FACTOR.T).logpdf((x - mean).T)
    for pair in (x, mean), (mean, x):
        np.testing.assert_allclose(call(gaussian.multivariate_logpdf, n, *pair, FACTOR), exact)


def test_no_component_or_tile_repeats_another():
    z = call(gaussian.sample_multivariate, (3, 200_000), 0.1, np.zeros((3, 1)), np.eye(3))
    assert np.unique(z).size == z.size
    assert_mean(np.einsum("in,jn->nij", z, z), np.eye(3))

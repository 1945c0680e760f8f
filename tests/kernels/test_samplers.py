"""The tile samplers, by chi-square tests on both sides of each switch and at the edges."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from smckit._kernels import samplers, variates
from smckit._kernels.vector import streams
from smckit._kernels.vector.code import select
from smckit._kernels.vector.elementwise import Elementwise

SWITCH = samplers.INVERT_BELOW
MEANS = [1e-3, 0.4, 10, SWITCH * 0.999, SWITCH, SWITCH * 1.001, 200, 3e5, 1e14]
BINOMIALS = [(1, 0.5), (1, 1e-3), (2, 0.9), (11, 0.5), (11, 0.5001), (300, 0.999), (1e17, 2e-17)]
BINOMIALS += [(2 * SWITCH + k, p) for k in (-1, 0, 1, 9) for p in (0.5, 0.52)]
BINOMIALS += [(n, m / n) for m in MEANS for n in (500, 1e6, 1e15) if m < n]
BINOMIALS += [(n, p) for n in (3, 160) for p in (0.2899, 0.2901, 0.7099, 0.7101)]
BINOMIALS += [(1e4, 1 - m / 1e4) for m in MEANS[:7]]
CASES = [
    *((samplers.binomial, stats.binom, pair) for pair in BINOMIALS),
    *((samplers.poisson, stats.poisson, (rate,)) for rate in MEANS),
    *(
        (samplers.standard_gamma, stats.gamma, (a,))
        for a in (0.02, 0.5, 0.999, 1, 1.001, 7, 1e4, 1e18)
    ),
]


def chi_square(draws, family, parameters):
    """The p-value, over about 60 cells that reach out to tails of 20 draws."""
    law = family(*parameters)
    if law.var() > 1e12:  # scipy is slow or inexact, and the skewness is too small to see
        law = stats.norm(law.mean(), law.std())
    elif family is stats.binom and parameters[0] >= 1e15:
        law = stats.poisson(law.mean())
    tail = np.geomspace(20 / draws.size, 0.02, 8)
    edges = np.unique(law.ppf([*tail, *np.linspace(0.04, 0.96, 47), *(1 - tail)]))
    edges = edges[law.sf(edges) * draws.size > 5]
    expected = draws.size * np.diff([0, *law.cdf(edges), 1])
    found = np.bincount(np.searchsorted(edges, draws), minlength=expected.size)
    return stats.chisquare(found, expected).pvalue


@pytest.mark.parametrize("size", [100_000, pytest.param(4_000_000, marks=pytest.mark.slow)])
def test_draws_follow_their_laws(size):
    rng = np.random.default_rng(0)
    values = [chi_square(draw(rng, *given, size), law, given) for draw, law, given in CASES]
    assert min(values) > 1e-6, CASES[np.argmin(values)]
    assert stats.combine_pvalues(values).pvalue > 1e-5


@pytest.mark.parametrize("draw", [samplers.binomial, samplers.poisson, samplers.standard_gamma])
def test_unlike_lanes_in_one_tile_keep_their_own_laws_and_are_independent(draw):
    cases, rng = [case for case in CASES if case[0] is draw][::2], np.random.default_rng(1)
    columns = np.array([given for *_, given in cases]).T
    draws = draw(rng, *columns, (40_000, len(cases)))
    for own, (_, law, given) in zip(draws.T, cases, strict=True):
        assert chi_square(own, law, given) > 1e-6, given
    ranks = stats.rankdata(draws[:, draws.std(axis=0) > 0.3], axis=0)
    correlations = np.corrcoef(np.hstack([ranks[1:], ranks[:-1]]).T)
    assert abs(correlations - np.eye(len(correlations))).max() < 5.5 / np.sqrt(len(draws))


def test_edges_and_invalid_parameters():
    rng, nan, inf = np.random.default_rng(0), np.nan, np.inf
    n = [0, 0, 9e18, 9e18, 5, 5, 2.5, -1, nan, inf, 1e19, 5, 5, 5]
    p = [0, 1, 0, 1, 5e-324, 1, 0.5, 0.5, 0.5, 0.5, 0.5, -0.1, 1.1, nan]
    np.testing.assert_array_equal(
        samplers.binomial(rng, n, p, 14), [0, 0, 0, 9e18, 0, 5, *[nan] * 8]
    )
    for draw in (samplers.poisson, samplers.standard_gamma):
        found = draw(rng, [0, -0.0, 5e-324, -1, inf, nan], 6)
        np.testing.assert_array_equal(found, [0, 0, 0, nan, nan, nan])
    np.testing.assert_allclose(samplers.standard_gamma(rng, 1e308, 500), 1e308)
    np.testing.assert_allclose(samplers.poisson(rng, 9e18, 500), 9e18, 1e-8)
    np.testing.assert_allclose(samplers.vonmises(rng, 1e308, 500), 0, atol=1e-100)
    assert samplers.poisson(rng, 1.0, (3, 0)).shape == (3, 0)


def test_a_lanes_draw_does_not_depend_on_its_neighbours():
    rates = np.random.default_rng(0).uniform(0, 3 * SWITCH, (2, 700))
    rates[1, ::3] = rates[0, ::3]
    first, second = (samplers.poisson(np.random.default_rng(1), row, 700) for row in rates)
    np.testing.assert_array_equal(first[::3], second[::3])


def test_normals_of_many_tiles_are_normal_and_independent():
    draws, call = np.empty((4000, 256)), streams.normals().call
    for key, row in enumerate(draws):
        call(row.ctypes.data, key, 256)
    assert chi_square(draws.ravel(), stats.norm, ()) > 1e-6
    for values in (draws, draws**2):
        correlations = np.corrcoef(np.hstack([values[1:], values[:-1, :32]]).T)
        assert abs(correlations - np.eye(288)).max() < 6.5 / np.sqrt(4000)
    assert stats.kstest(draws.sum(axis=1) / 16, "norm").pvalue > 1e-6


@pytest.mark.parametrize("name", ["binomial", "poisson"])
def test_the_hat_is_above_the_probabilities_and_the_squeeze_below(name):
    """A flaw of a thousandth here would pass any chi-square test that we can afford."""

    @Elementwise
    def verdict(u, v, n, p):
        law = variates.LAWS[name](*((n, p) if name == "binomial" else (n * p,)))
        attempt = law.attempt(SimpleNamespace(uniform=iter([u, v]).__next__))
        return select(attempt.rejected(), select(attempt.sure, np.nan, 0.0), 1.0)

    rng, size = np.random.default_rng(0), 1_000_000
    u, p = rng.random(size), np.minimum(10 ** rng.uniform(-4, 0, size), 0.5)
    n = np.ceil(SWITCH * 10 ** (12 * rng.random(size) ** 5) / p)
    assert not verdict(u, np.ones(size), n, p).any()
    assert not np.isnan(verdict(u, rng.uniform(0.6, 0.93, size), n, p)).any()

"""Laws of counts at their extremes, and the laws that scipy lacks, against exact arithmetic."""

import decimal
import itertools
import math
from decimal import Decimal

import numpy as np
import pytest
from scipy import integrate, stats

import smckit
from smckit import ModelError
from smckit import distributions as d
from tests.oracles import assert_mean
from tests.sketches import Sketch


@pytest.fixture(autouse=True)
def many_digits():
    with decimal.localcontext(prec=70):
        yield


def log_gamma(x):
    """To 1e-18, by Stirling's series after a shift of 120."""
    y = x + 120
    series = 1 / (12 * y) - 1 / (360 * y**3) + 1 / (1260 * y**5) - 1 / (1680 * y**7)
    constant = Decimal("0.91893853320467274178032973640561763986")
    return (
        (y - Decimal("0.5")) * y.ln()
        - y
        + constant
        + series
        - math.prod(x + k for k in range(120)).ln()
    )


def log_beta(a, b):
    return log_gamma(a) + log_gamma(b) - log_gamma(a + b)


def log_choose(n, k):
    return -(n + 1).ln() - log_beta(k + 1, n - k + 1)


def poisson(k, rate):
    return k * rate.ln() - rate - log_gamma(k + 1)


def binomial(k, n, p):
    return log_choose(n, k) + k * p.ln() + (n - k) * (1 - p).ln()


def negative_binomial(k, n, mean):
    ways = log_gamma(n + k) - log_gamma(n) - log_gamma(k + 1)
    return ways + n * (n / (n + mean)).ln() + k * (mean / (n + mean)).ln()


def beta_binomial(k, n, a, b):
    return log_choose(n, k) + log_beta(a + k, b + n - k) - log_beta(a, b)


EXTREMES = [
    (d.Poisson, poisson, [[1e-300, 1e-9, 0.3, 9.5, 1e3, 3e8, 1e15]]),
    (d.Binomial, binomial, [[1, 11, 3e8, 1e17], [1e-300, 2e-17, 1e-8, 0.3, 1 - 1e-12]]),
    (
        lambda n, mean: d.NegativeBinomial(n, mean=mean),
        negative_binomial,
        [[1e-9, 0.4, 10, 1e7, 1e18], [1e-200, 1e-6, 7, 3e8, 1e14]],
    ),
    (d.BetaBinomial, beta_binomial, [[1, 40, 1e12], [1e-8, 2.5, 1e13], [0.3, 1e13]]),
]


@pytest.mark.parametrize(("make", "exact", "choices"), EXTREMES)
def test_densities_at_huge_counts_and_tiny_probabilities(make, exact, choices):
    for parameters in itertools.product(*choices):
        law = make(*parameters)
        mean, variance = (moment.item() for moment in law.moments())
        near = mean + math.sqrt(variance) * np.array([-3, 0, 1, 30])
        values = np.unique(np.clip(np.rint([0, 1, 9, 10, 1.5 * mean, *near]), *law.support))
        expected = [float(exact(*map(Decimal, (k, *parameters)))) for k in values]
        np.testing.assert_allclose(law.logpdf(values), expected, 1e-11, 1e-12, err_msg=repr(law))


@pytest.mark.parametrize(
    ("law", "value"),
    [
        (d.NegativeBinomial(0, 1 / 3), 0),
        (d.NegativeBinomial(3, mean=0), 0),
        (d.NegativeBinomial(0, mean=0), 0),
        (d.Binomial(0, 0.5), 0),
        (d.Binomial(7, 0), 0),
        (d.Binomial(70, 1), 70),
        (d.BetaBinomial(0, 1, 2), 0),
        (d.BetaBinomial(7, 0, 2), 0),
        (d.BetaBinomial(7, 2, 0), 7),
        (d.RoundedNormal(2.2, 0), 2),
        (d.RoundedNormal(-4, 0), 0),
        (d.EulerMultinomial(7, [0], 1), 0),
        (d.EulerMultinomial(7, [3], 0), 0),
        (d.Multinomial(7, [1]), 7),
    ],
    ids=repr,
)
def test_a_count_that_is_certain(law, value):
    assert (law.sample(np.random.default_rng(0), 50) == value).all()
    assert law.logpdf([value, value + 1, value - 1]).tolist() == [0, -np.inf, -np.inf]
    assert np.ravel(law.moments()).tolist() == [value, 0]


def test_a_count_whose_mean_is_zero_for_some_particles():
    model = Sketch(
        initial=lambda step: d.Poisson(1.0),
        transition=lambda x, step: d.Dirac(x),
        observation=lambda x, step: d.NegativeBinomial(0.3 * x, 1 / 3),
    )
    result = smckit.log_likelihood(model, [0.0], n_particles=20_000, seed=0)
    assert abs(result.log_likelihood - (3**-0.3 - 1)) < 5 * result.log_likelihood_mcse


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: d.NegativeBinomial(3), "one of p and mean"),
        (lambda: d.NegativeBinomial(3, 0.5, mean=2), "one of p and mean"),
        (lambda: d.NegativeBinomial(3, mean=-2), "mean must be at least 0, but is -2"),
        (lambda: d.Binomial(2.5, 0.3), "n must be a whole number from 0, but is 2.5"),
        (lambda: d.Multinomial(3, [0.5, 0.4]), "must be 1, but is 0.9"),
        (lambda: d.Multinomial(np.ones((2, 1)), [0.5, 0.5]), r"n has shape \(2, 1\)"),
        (lambda: d.EulerMultinomial(3, [1, -2], 1), "rate must be .* but is -2"),
        (lambda: d.EulerMultinomial(3, [1, 2], -1), "dt must be .* but is -1"),
        (lambda: d.EulerMultinomial(np.ones(3), np.ones((2, 4)), 1), "last axis"),
        (lambda: d.Poisson(1e19).sample(np.random.default_rng(0), 3), "too large"),
        (lambda: d.Binomial(1e19, 0.5).sample(np.random.default_rng(0), 3), "too large"),
        (lambda: d.EulerMultinomial(3, np.ones(50), 1).sample(None, 50), r"write \[rate\]"),
        (lambda: d.EulerMultinomial(3, np.ones(5), 1).sample(None, 5), r"write \[rate\]"),
        (lambda: d.VonMises(0, -1), "concentration must be at least 0"),
    ],
)
def test_errors_name_the_parameter(make, message):
    with pytest.raises(ModelError, match=message):
        make()


LEAVE = -math.expm1(-1.5)


@pytest.mark.parametrize(
    ("law", "chances"),
    [
        (d.Multinomial(4, [0.2, 0, 0.8]), [0.2, 0, 0.8, 0]),
        (d.Multinomial(4, [0.7, 0.3, 0]), [0.7, 0.3, 0, 0]),
        (
            d.EulerMultinomial(4, [2, 0.25, 0.75], 0.5),
            [*LEAVE * np.array([8, 1, 3]) / 12, 1 - LEAVE],
        ),
    ],
)
def test_shares_follow_the_multinomial_law(law, chances):
    values = np.array(list(itertools.product(range(-1, 6), repeat=3))).T
    full = np.vstack([values, 4 - values.sum(axis=0)]).T
    exact = np.array(
        [
            24 * math.prod(p**k / math.factorial(k) for k, p in zip(row, chances, strict=True))
            if min(row) >= 0
            else 0
            for row in full.tolist()
        ]
    )
    np.testing.assert_allclose(np.exp(law.logpdf(values)), exact, 1e-12)
    draws = law.sample(np.random.default_rng(0), 30_000)
    assert draws.dtype == np.int64
    assert np.isfinite(law.logpdf(draws)).all()
    common = exact > 0.005
    assert_mean((draws.T[:, :, None] == values[:, common]).all(axis=1), exact[common])
    mean = values @ exact
    np.testing.assert_allclose(
        np.hstack(law.moments()).T, [mean, values**2 @ exact - mean**2], atol=1e-12
    )
    marginal = math.log(exact[(values[0] == 3) & (values[2] == 0)].sum() or 1e-300)
    found = law.marginal([True, False, True]).logpdf([[3], [0]])
    np.testing.assert_allclose(np.maximum(found, math.log(1e-300)), marginal)
    np.testing.assert_allclose(law._observed_logpdf(np.array([[3], [np.nan], [0]])), found)


def test_shares_of_each_particle_and_rare_outcomes():
    law = d.EulerMultinomial(np.array([5, 2.5, 1e15]), [np.array([100, 1, 1e-18]), 0.0], 1.0)
    draws = law.sample(np.random.default_rng(0), 3)
    assert np.isnan(draws).tolist() == [[False, True, False]] * 2
    assert "n must be a whole number from 0, but is 2.5" in law.broken_rule()
    np.testing.assert_allclose(law.logpdf([[0], [0]]), [-500, np.nan, -1e-3], 1e-12)


@pytest.mark.parametrize(
    "parameters", [(3.2, 1.5), (-2, 3), (40, 0.2), (10, 19), (10, 21), (900, 50)]
)
def test_the_rounded_normal(parameters):
    law, k = d.RoundedNormal(*parameters), np.arange(2000)
    masses = np.diff(stats.norm(*parameters).cdf(k + 0.5), prepend=0)
    np.testing.assert_allclose(np.exp(law.logpdf(k)), masses, 1e-11, 1e-15)
    mean = masses @ k
    np.testing.assert_allclose(np.ravel(law.moments()), [mean, masses @ (k - mean) ** 2], 1e-7)
    points = np.searchsorted(masses.cumsum(), [0.1, 0.5, 0.9])
    draws = law.sample(np.random.default_rng(0), 20_000)
    assert_mean(draws[:, None] <= points, masses.cumsum()[points])


@pytest.mark.parametrize(("loc", "scale"), [(0, 1), (2e3, 3), (0, 150), (0, 500), (1e13, 1e12)])
def test_the_rounded_normal_far_out_and_very_wide(loc, scale):
    peak = stats.norm.logpdf(100, loc, scale)
    area = integrate.quad(lambda x: np.exp(stats.norm.logpdf(x, loc, scale) - peak), 99.5, 100.5)
    found = d.RoundedNormal(loc, scale).logpdf(100)
    np.testing.assert_allclose(found, peak + math.log(area[0]), 1e-11)


@pytest.mark.parametrize("concentration", [0, 0.01, 2, 40, 1e7])
def test_von_mises(concentration):
    law, exact = d.VonMises(3 + 4 * np.pi, concentration), stats.vonmises(concentration or 1e-300)
    draws = law.sample(np.random.default_rng(0), 20_000)
    assert abs(draws).max() <= np.pi
    angles = (draws - 3 + np.pi) % (2 * np.pi) - np.pi
    assert stats.kstest(angles, exact.cdf).pvalue > 1e-6
    for turns in (0, 1, -3):
        np.testing.assert_allclose(
            law.logpdf(draws + 2 * np.pi * turns), exact.logpdf(angles), 1e-8, 1e-8
        )
    mean, variance = law.moments()
    np.testing.assert_allclose(mean, 3)
    assert_mean(angles**2, variance)

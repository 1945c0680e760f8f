"""`fit` against quadrature over exact likelihoods."""

from dataclasses import dataclass

import arviz
import numpy as np
import pytest
from scipy import stats

import smckit
from smckit.distributions import Beta, Dirac, Gamma, LogNormal, Normal, Uniform
from tests import oracles
from tests.oracles import assert_close
from tests.sketches import nile


@dataclass(frozen=True)
class Variances(smckit.Model):
    level_variance: float = 1.0
    noise_variance: float = 1.0

    def initial(self, step):
        return Normal(1000.0, 500.0)

    def transition(self, x, step):
        return Normal(x, np.sqrt(self.level_variance))

    def observation(self, x, step):
        return Normal(x, np.sqrt(self.noise_variance))


def kalman_on_grid(y, a, state_variance, noise_variance, mean, variance):
    """The exact log-likelihood of an autoregression seen through noise, for arrays of values."""
    total = 0.0
    for value in np.ravel(y):
        spread = variance + noise_variance
        total = total + stats.norm.logpdf(value, mean, np.sqrt(spread))
        mean = a * (mean + variance / spread * (value - mean))
        variance = a * a * variance * noise_variance / spread + state_variance
    return total


def assert_posterior(draws, values, log_masses, least_effective):
    """The mean, the variance and the mass below the lower quartile are the grid's."""
    masses = np.exp(log_masses - log_masses.max())
    masses /= masses.sum()
    mean, quartile = masses @ values, values[np.searchsorted(masses.cumsum(), 0.25)]
    border = (quartile + values[values > quartile][0]) / 2
    assert arviz.ess(draws.values) > least_effective
    for function in (lambda v: v, lambda v: (v - mean) ** 2, lambda v: 1.0 * (v < border)):
        found = function(draws.values)
        assert_close(found.mean(), masses @ function(values), arviz.mcse(found))


def test_the_niles_two_variances_from_a_start_far_away(recwarn):
    flow = nile()[1]
    priors = {"level_variance": stats.invgamma(1, scale=1000), "noise_variance": Gamma(1.0, 1e5)}
    result = smckit.fit(Variances(), flow, priors=priors, draws=1200, warmup=600, seed=1)
    assert not [w for w in recwarn if w.category is smckit.ReliabilityWarning]
    assert result.attrs["engine"] == "compiled"

    level, noise = np.linspace(3, 11, 200), np.linspace(7, 11, 200)
    q, r = np.exp(level)[:, None], np.exp(noise)
    grid = kalman_on_grid(flow, 1.0, q, r, 1000.0, 500.0**2)
    oracle = oracles.local_level(flow, q[90, 0] ** 0.5, r[120] ** 0.5, 1000, 500)
    assert grid[90, 120] == pytest.approx(oracle.log_likelihood)
    grid += priors["level_variance"].logpdf(q) + stats.expon(scale=1e5).logpdf(r) + np.log(q * r)
    masses = np.exp(grid - grid.max())
    assert_posterior(np.log(result.level_variance), level, np.log(masses.sum(axis=1)), 200)
    assert_posterior(np.log(result.noise_variance), noise, np.log(masses.sum(axis=0)), 200)


@pytest.mark.parametrize(
    ("method", "n_particles", "draws"),
    [("filter", 3, 2000), ("segmented(start='prior')", 30, 600), ("two-filter", 30, 600)],
)
def test_a_parameter_between_zero_and_one(method, n_particles, draws):
    y, a = [1.2, 1.5, 0.4, 1.9], np.linspace(0, 1, 1001)[1:-1]
    options = {"method": method, "n_particles": n_particles, "draws": draws, "warmup": 150}
    model = "ar1(state_sd=0.5)"
    result = smckit.fit(model, y, priors={"a": Beta(1.5, 2)}, chains=1, seed=1, **options)
    grid = kalman_on_grid(y, a, 0.25, 1.0, 0.0, 0.25 / (1 - a * a)) + stats.beta.logpdf(a, 1.5, 2)
    assert_posterior(result.a, a, grid, 80)


@dataclass(frozen=True)
class Box(smckit.Model):
    """Uniform noise of half-width ``a``, whose likelihood is exact. The rest are unused."""

    a: float = 1.0
    b: float = 0.0
    c: float = 0.0

    def initial(self, step):
        return Dirac(0.0)

    def transition(self, x, step):
        return Dirac(x)

    def observation(self, x, step):
        return Uniform(x - self.a, x + self.a)


def test_zero_likelihoods_are_rejected_and_every_kind_of_support_has_its_jacobian():
    priors = {"a": LogNormal(0.0, 1.0), "b": stats.weibull_max(2, loc=3), "c": Normal(5.0, 2.0)}
    result = smckit.fit(
        Box(), [0.5, -2.0], priors=priors, n_particles=1, chains=1, draws=2000, seed=1
    )
    assert result.a.min() > 2
    log_a = np.log(2) + (np.arange(2000) + 0.5) / 400
    assert_posterior(np.log(result.a), log_a, stats.norm.logpdf(log_a) - 2 * log_a, 150)
    b, c = np.linspace(-3, 3, 2000)[:-1], np.linspace(-10, 20, 2000)
    assert_posterior(result.b, b, priors["b"].logpdf(b), 150)
    assert_posterior(result.c, c, stats.norm.logpdf(c, 5, 2), 150)
    np.testing.assert_allclose(result.log_likelihood, -2 * np.log(2 * result.a))

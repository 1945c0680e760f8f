"""Every univariate law against scipy's."""

import numpy as np
import pytest
from scipy import stats

from smckit import ModelError
from smckit import distributions as d
from tests.oracles import assert_mean


def NegativeBinomial(n, mean):
    return d.NegativeBinomial(n, mean=mean)


def truncnorm(loc, scale, low, high):
    return stats.truncnorm((low - loc) / scale, (high - loc) / scale, loc, scale)


# The law, scipy's in the same parameters, two sets of valid parameters, and invalid ones.
LAWS = [
    (d.Normal, stats.norm, (1, 2), (-3, 0.1), [(0, -1), (0, np.nan)]),
    (d.StudentT, stats.t, (9, 1, 2), (0.7, -3, 0.1), [(0, 0, 1), (3, 0, 0), (3, np.inf, 1)]),
    (d.LogNormal, lambda m, s: stats.lognorm(s, 0, np.exp(m)), (1, 0.3), (-2, 2), [(0, 0)]),
    (d.Gamma, lambda k, s: stats.gamma(k, 0, s), (3, 2), (0.3, 0.1), [(0, 1), (1, -1)]),
    (d.Beta, stats.beta, (2, 5), (0.5, 1), [(0, 1), (1, -2)]),
    (d.Uniform, lambda a, b: stats.uniform(a, b - a), (-1, 3), (0, 0.5), [(1, 1), (0, np.inf)]),
    (d.Poisson, stats.poisson, (3.5,), (0,), [(-1,), (np.nan,)]),
    (d.NegativeBinomial, stats.nbinom, (2.5, 0.3), (4, 1), [(-1, 0.5), (1, 0), (1, 1.1)]),
    (d.Binomial, stats.binom, (12, 0.3), (2, 1), [(2.5, 0.5), (-1, 0.5), (2, -0.1)]),
    (d.Bernoulli, stats.bernoulli, (0.3,), (0,), [(1.1,)]),
    (NegativeBinomial, lambda n, m: stats.nbinom(n, n / (n + m)), (2.5, 70), (4, 0), [(1, -1)]),
    (d.BetaBinomial, stats.betabinom, (12, 0.4, 3), (2, 30, 1), [(2.5, 1, 1), (2, 0, 0)]),
    (d.Exponential, lambda s: stats.expon(0, s), (2,), (0.01,), [(0,), (np.inf,)]),
    (d.Laplace, stats.laplace, (1, 2), (-3, 1), [(0, 0)]),
    (d.TruncatedNormal, truncnorm, (1, 2, 0, np.inf), (30, 1, -1, 2), [(0, 1, 1, 1), (0, 0, 0, 1)]),
]
VALUES = np.array([-7.5, -1, 0, 1e-9, 0.25, 0.5, 1, 2, 2.5, 12, 13, 400])


@pytest.fixture(params=LAWS, ids=lambda row: row[0].__name__, autouse=True)
def case(request):
    self = request.instance
    self.law, self.theirs, self.first, self.second, self.invalid = request.param
    self.both = np.array([self.first, self.second], float).T  # a row for each parameter
    self.discrete = hasattr(self.theirs(*self.first), "pmf")
    self.rng = np.random.default_rng(0)


class TestLaw:
    def exact(self, parameters, value):
        frozen = self.theirs(*parameters)
        return frozen.logpmf(value) if self.discrete else frozen.logpdf(value)

    def test_density(self):
        for parameters in self.first, self.second:
            found = self.law(*parameters).logpdf(VALUES)
            np.testing.assert_allclose(found, self.exact(parameters, VALUES), 1e-12, 1e-13)

    def test_density_at_infinity_and_nan(self):
        found = self.law(*self.first).logpdf([-np.inf, np.inf, np.nan])
        np.testing.assert_array_equal(found, [-np.inf, -np.inf, np.nan])

    def test_density_with_parameters_for_each_particle(self):
        for value in VALUES:
            found = self.law(*self.both).logpdf(value)
            np.testing.assert_allclose(found, self.exact(self.both, value), 1e-12, 1e-13)

    def test_each_particle_draws_from_its_own_law(self):
        draws = self.law(*np.tile(self.both, 20_000)).sample(self.rng, 40_000)
        assert draws.dtype == (np.int64 if self.discrete else np.float64)
        for own, parameters in (draws[::2], self.first), (draws[1::2], self.second):
            frozen = self.theirs(*parameters)
            points = frozen.ppf([0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99])
            assert_mean(own[:, None] <= points, frozen.cdf(points))
            assert np.isfinite(self.law(*parameters).logpdf(own)).all()

    def test_moments_support_and_density_flag(self):
        law, frozen = self.law(*self.first), self.theirs(*self.first)
        np.testing.assert_allclose(np.ravel(law.moments()), frozen.stats())
        assert law.support == frozen.support()
        assert law.has_density

    @pytest.mark.parametrize(
        ("shape", "drawn"),
        [
            ((), (5,)),
            ((1,), (5,)),
            ((5,), (5,)),
            ((1, 5), (1, 5)),
            ((3, 1), (3, 5)),
            ((3, 5), (3, 5)),
        ],
    )
    def test_particles_lie_along_the_last_axis(self, shape, drawn):
        law = self.law(np.full(shape, self.first[0]), *self.first[1:])
        draws = law.sample(self.rng, 5)
        assert draws.shape == drawn
        exact = self.exact(self.first, np.atleast_2d(draws)).sum(axis=0)
        np.testing.assert_allclose(law.logpdf(draws), exact)

    def test_components_are_drawn_independently(self):
        a, b = self.law(*(np.full((2, 1), p) for p in self.first)).sample(self.rng, 20_000)
        assert_mean((a - a.mean()) * (b - b.mean()), 0)

    def test_the_marginal_drops_components(self):
        law = self.law(*self.both[:, [0, 1, 0], None])
        found = law.marginal(np.array([False, True, True])).logpdf([[0.25], [1]])
        np.testing.assert_allclose(found, self.exact(self.second, 0.25) + self.exact(self.first, 1))

    def test_a_last_axis_that_is_not_particles_is_an_error(self):
        law = self.law(*self.both)
        with pytest.raises(ModelError, match=r"last axis is always particles.*\(d, 1\)"):
            law.sample(self.rng, 5)
        with pytest.raises(ModelError, match="last axis is always particles"):
            law.logpdf(np.ones(5))

    def test_components_must_match_the_value(self):
        with pytest.raises(ModelError, match=r"2 component.*the value has 3"):
            self.law(*self.both[..., None]).logpdf(np.ones((3, 1)))

    def test_invalid_constants_are_refused_at_once(self):
        for parameters in [*self.invalid, ("one", *self.first[1:])]:
            with pytest.raises(ModelError, match=self.law.__name__):
                self.law(*parameters)

    def test_an_invalid_particle_gets_nan_and_spares_the_others(self):
        for parameters in self.invalid:
            law = self.law(*np.transpose([self.first, parameters]))
            assert np.isnan(law.sample(self.rng, 2)).tolist() == [False, True]
            np.testing.assert_allclose(law.logpdf(1.0), [self.exact(self.first, 1.0), np.nan])

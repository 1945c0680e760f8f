import re

import numpy as np
import pytest
from scipy import stats

import smckit
from smckit import ModelError
from smckit.distributions import (
    Categorical,
    Dirac,
    Gamma,
    Independent,
    Joint,
    Mixture,
    MultivariateNormal,
    Normal,
    Poisson,
    Uniform,
)
from tests.oracles import assert_mean

LEVELS = np.array([-3.0, 5.0])


class Simulator:
    def sample(self, rng, n):
        return rng.random((2, n))


class Square(Simulator):
    """A user's own law of two components."""

    def logpdf(self, value):
        return np.where((abs(value - 0.5) <= 0.5).all(axis=0), 0.0, -np.inf)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def regime_then_level():
    return Joint(Categorical([0.3, 0.7]), lambda regime: Normal(LEVELS[regime], 2.0))


def test_a_mixture(rng):
    law, x = Mixture([0.3, 0.7], [Normal(-2, 0.5), stats.gamma(3)]), np.linspace(-4, 9, 14)
    draws = law.sample(rng, 40_000)
    cdf = 0.3 * stats.norm.cdf(x[1:], -2, 0.5) + 0.7 * stats.gamma.cdf(x[1:], 3)
    assert_mean(draws[:, None] < x[1:], cdf)
    pdf = 0.3 * stats.norm.pdf(x, -2, 0.5) + 0.7 * stats.gamma.pdf(x, 3)
    np.testing.assert_allclose(law.logpdf(x), np.log(pdf))
    mean, variance = law.moments()
    assert_mean(np.c_[draws, (draws - mean) ** 2], np.r_[mean, variance])
    assert law.has_density


def test_a_mixture_with_weights_for_each_particle(rng):
    p = np.array([0.0, 1.0])
    law = Mixture([p, 1 - p], [Uniform(0, 1), Uniform(2, 4)])
    assert (law.sample(rng, 2) > 2).tolist() == [True, False]
    np.testing.assert_allclose(np.exp(law.logpdf(3.0)), [0.5, 0])
    assert law.support == (0, 4)


def test_a_mixture_of_vectors_chooses_once_for_all_components(rng):
    law = Mixture([0.5, 0.5], [Normal([[9], [9]], 1), MultivariateNormal([-9, -9], np.eye(2))])
    assert (law.sample(rng, 100).prod(axis=0) > 0).all()
    part = law.marginal([False, True]).logpdf([[9.0]])
    np.testing.assert_allclose(part, np.log(0.5) + stats.norm.logpdf(0))


@pytest.mark.parametrize("zero", [0, 0.0])
def test_a_point_mass_in_a_mixture(zero):
    rain = Mixture([0.4, 0.6], [Dirac(zero), Gamma(0.5)])
    np.testing.assert_allclose(np.exp(rain.logpdf([0, 2])), [0.4, 0.6 * stats.gamma.pdf(2, 0.5)])
    counts = Mixture([0.4, 0.6], [Dirac(zero), Poisson(1)])
    np.testing.assert_allclose(np.exp(counts.logpdf([0, 1])), [0.4 + 0.6 / np.e, 0.6 / np.e])


def test_independent_parts_are_stacked(rng):
    law = Independent(Poisson(2), Normal([[1], [2]], 3), Square(), stats.expon())
    count, a, b, *_, wait = draws = law.sample(rng, 20_000)
    assert draws.dtype == np.float64
    assert_mean(draws.T, [2, 1, 2, 0.5, 0.5, 1])
    normals = stats.norm.logpdf(a, 1, 3) + stats.norm.logpdf(b, 2, 3)
    np.testing.assert_allclose(law.logpdf(draws), stats.poisson.logpmf(count, 2) + normals - wait)
    observed = np.array([0, 0, 1, 0, 0, 1], bool)
    found = law.marginal(observed).logpdf(draws[observed])
    np.testing.assert_allclose(found, stats.norm.logpdf(b, 2, 3) - wait)


def test_several_parts_of_unknown_size():
    assert Independent(Square(), Square()).logpdf(np.full((4, 3), 0.5)).tolist() == [0] * 3


@pytest.mark.parametrize(
    "law",
    [
        Independent(Poisson(1), Categorical([0.5, 0.5])),
        Mixture([0.5, 0.5], [Dirac(0), Poisson(1)]),
        Joint(Poisson(1), Poisson),
    ],
)
def test_integer_parts_give_integers(law, rng):
    assert law.sample(rng, 3).dtype == np.int64


def test_a_joint_law(rng):
    law = regime_then_level()
    regime, level = draws = law.sample(rng, 20_000)
    mean = LEVELS[regime.astype(int)]
    assert_mean(np.c_[regime, level - mean, (level - mean) ** 2], [0.7, 0, 4])
    exact = stats.bernoulli.logpmf(regime, 0.7) + stats.norm.logpdf(level, mean, 2)
    np.testing.assert_allclose(law.logpdf(draws), exact)


def test_then_never_sees_an_impossible_value():
    density = regime_then_level().logpdf([[7, 1], [0, 5]])
    np.testing.assert_allclose(np.exp(density), [0, 0.7 * stats.norm.pdf(0, 0, 2)])
    assert regime_then_level().logpdf([[7], [0]]) == -np.inf


def test_the_marginals_of_a_joint_law():
    law = Joint(Normal(), lambda x: Normal([x, 2 * x], 1.0))
    np.testing.assert_allclose(law.marginal([1, 0, 0]).logpdf([[1]]), stats.norm.logpdf(1))
    found = law.marginal([1, 0, 1]).logpdf([[1], [5]])
    np.testing.assert_allclose(found, stats.norm.logpdf([1, 3]).sum())
    with pytest.raises(ModelError, match="first part is missing"):
        law.marginal([0, 1, 1])


@pytest.mark.parametrize(
    "wrap",
    [
        lambda part: Independent(Normal(), part),
        lambda part: Mixture([0.5, 0.5], [Normal([[0], [0]]), part]),
        lambda part: Joint(part, Normal),
        lambda part: Joint(Normal(np.zeros(3)), lambda x: part),
    ],
)
def test_whatever_contains_a_part_with_no_density_has_none(wrap):
    assert wrap(Square()).has_density
    for part in Dirac([[0.0], [0.0]]), MultivariateNormal([0, 0], np.ones((2, 2))), Simulator():
        assert not wrap(part).has_density


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: Mixture([0.5, 0.5], [Normal()]), "2 weights for 1"),
        (lambda: Mixture([0.5, 0.6], [Normal()] * 2), "add up to 1"),
        (lambda: Mixture([1.0], Normal()), "list of distributions"),
        (lambda: Mixture([1, 0], [Normal(), Square()]).sample(np.random.default_rng(), 3), "shape"),
        (Independent, "at least one"),
        (lambda: Independent(1.0), "Expected a distribution"),
        (lambda: Independent(Normal), "the class Normal"),
        (lambda: Independent(Simulator()).logpdf([[0], [0]]), "no `logpdf`"),
        (lambda: Independent(Square()).marginal([True, False]), "no `marginal`"),
        (lambda: Independent(Normal(), Normal()).logpdf(np.ones((3, 1))), "the value has 3"),
        (lambda: Joint(Normal(), Normal()), "must be a function"),
    ],
)
def test_mistakes(mistake, message):
    with pytest.raises(ModelError, match=message):
        mistake()


def test_an_atom_of_no_weight_hides_nothing():
    law = Mixture([[0.0, 0.25], [1.0, 0.75]], [Dirac(0), Normal(0.0, 1.0)])
    np.testing.assert_allclose(law.logpdf(0.0), [stats.norm.logpdf(0), np.log(0.25)])


def test_an_atom_within_an_inner_mixture_is_still_an_atom():
    law = Mixture([0.5, 0.5], [Mixture([0.4, 0.6], [Dirac(0.0), Normal(0, 1)]), Normal(0, 2)])
    expected = [0.2, 0.3 * stats.norm.pdf(1) + 0.5 * stats.norm.pdf(1, 0, 2)]
    np.testing.assert_allclose(np.exp(law.logpdf([0.0, 1.0])), expected)


@pytest.mark.parametrize("counts", [Poisson(5.0), stats.poisson(5.0)])
def test_counts_mixed_with_a_density_are_warned_of(counts):
    with pytest.warns(smckit.ReliabilityWarning, match="(?i)poisson, a law of counts, and Normal"):
        Mixture([0.95, 0.05], [counts, Normal(0.0, 1000.0)]).logpdf(300.0)


@pytest.mark.parametrize("kind", [int, float])
def test_atoms_on_whole_numbers_have_a_mass_function(kind):
    ages = np.array([0, 1, 4], kind)
    law = Mixture([0.15, 0.85], [Dirac(0), Dirac(ages + 1)])
    assert law.has_density
    np.testing.assert_allclose(np.exp(law.logpdf([0, 2, 3])), [0.15, 0.85, 0])
    assert Mixture([0.5, 0.5], [Dirac(0), Poisson(2.0)]).has_density
    assert not Mixture([0.5, 0.5], [Dirac(0), Dirac(ages + 0.5)]).has_density
    assert not Mixture([0.5, 0.5], [Dirac(0), Normal(0.0, 1.0)]).has_density


@pytest.mark.parametrize(
    ("law", "words"),
    [
        (Independent(Normal(0, 1), Poisson([1, -2])), "Poisson's rate must be .*, but is -2 for"),
        (Mixture([[0.5, 0.7], [0.5, 0.5]], [Dirac(0), Dirac(1)]), "total weight must be 1, but is"),
        (Mixture([1.0], [Normal(0, [1, -3])]), "Normal's scale must be at least 0, but is -3"),
        (Independent(stats.gamma([1, -1], scale=2)), "gamma does not allow a=-1, scale=2"),
    ],
)
def test_a_broken_rule_is_named_with_a_value(law, words):
    assert re.search(words, law.broken_rule())

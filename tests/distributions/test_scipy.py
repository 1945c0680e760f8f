import numpy as np
import pytest
from scipy import stats

import smckit
from smckit.extend import as_distribution
from tests import oracles
from tests.oracles import assert_close, assert_mean
from tests.sketches import Sketch

NORMALS = [lambda loc: stats.norm(loc, 2), lambda loc: stats.norm(scale=2, loc=loc)]
if hasattr(stats, "Normal"):
    NORMALS.append(lambda loc: stats.Normal(mu=loc, sigma=2))
COUNTS = [
    stats.binom(9, 0.3),
    *([stats.Binomial(n=9, p=0.3)] if hasattr(stats, "Binomial") else []),
]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("normal", NORMALS)
@pytest.mark.parametrize("shape", [(), (1,), (5000,), (3, 1), (3, 5000)])
def test_continuous(normal, shape, rng):
    loc = 10 * rng.random(shape)
    law = as_distribution(normal(loc))
    draws = law.sample(rng, 5000)
    assert draws.shape == (*shape[:-1], 5000)
    assert_mean(((draws - loc) ** 2).T, 4)
    exact = np.atleast_2d(stats.norm.logpdf(draws, loc, 2)).sum(axis=0)
    np.testing.assert_allclose(law.logpdf(draws), exact)
    assert law.has_density


@pytest.mark.parametrize("frozen", COUNTS)
def test_discrete(frozen, rng):
    law = as_distribution(frozen)
    draws = law.sample(rng, 5000)
    assert draws.dtype == np.int64
    assert_mean(draws, 2.7)
    np.testing.assert_allclose(law.logpdf(draws), stats.binom.logpmf(draws, 9, 0.3))
    np.testing.assert_allclose([law.support, law.moments()], [(0, 9), (2.7, 1.89)])


@pytest.mark.parametrize("normal", NORMALS[:2])
def test_marginal(normal):
    law = as_distribution(normal([[1], [2], [3]])).marginal([True, False, True])
    np.testing.assert_allclose(law.logpdf([[0], [0]]), stats.norm.logpdf([1, 3], 0, 2).sum())


@pytest.mark.parametrize("n", [1, 3, 4])
@pytest.mark.parametrize(
    "frozen",
    [
        stats.multivariate_normal([1, 2, 3], np.eye(3) + 1),
        stats.multivariate_t([1, 2, 3], np.eye(3) + 1, df=4),
        stats.dirichlet([1, 2, 3]),
        stats.multinomial(8, [0.2, 0.3, 0.5]),
    ],
    ids=lambda frozen: type(frozen).__name__,
)
def test_multivariate_laws_have_their_axes_swapped(frozen, n, rng):
    law = as_distribution(frozen)
    draws = law.sample(rng, n)
    assert draws.shape == (3, n)
    density = getattr(frozen, "logpmf", None) or frozen.logpdf
    np.testing.assert_allclose(law.logpdf(draws), [density(column) for column in draws.T])


@pytest.mark.parametrize("normal", NORMALS)
def test_a_whole_model_in_scipy(normal):
    def law(x, step):
        return normal(x)

    model = Sketch(initial=lambda step: normal(0.0), transition=law, observation=law)
    result = smckit.filter(model, [1, 2, 3], n_particles=5000, seed=1)
    exact = oracles.local_level([1, 2, 3], 2, 2, 0, 2)
    assert_close(result.estimate, exact.filtered, result.mcse)
    assert_close(result.log_likelihood, exact.log_likelihood, result.log_likelihood_mcse)
    assert result.identical(smckit.filter(model, [1, 2, 3], n_particles=5000, seed=1))


def test_mistakes(rng):
    with pytest.raises(smckit.ModelError, match="must be frozen"):
        as_distribution(stats.norm)
    with pytest.raises(smckit.ModelError, match="norm refused to draw"):
        as_distribution(stats.norm(0, -1)).sample(rng, 3)
    for normal in NORMALS:
        with pytest.raises(smckit.ModelError, match="last axis is always particles"):
            as_distribution(normal([0, 1])).sample(rng, 3)


def test_a_periodic_density_has_the_support_on_which_it_draws():
    law = as_distribution(stats.vonmises(2.0, loc=3.0))
    assert law.support == (-np.pi, np.pi)
    assert abs(law.sample(np.random.default_rng(0), 1000)).max() <= np.pi
    assert law.logpdf(4.0) == pytest.approx(law.logpdf(4.0 - 2 * np.pi))

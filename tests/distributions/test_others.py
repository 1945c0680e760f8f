"""The multivariate normal, the categorical law, the point mass, and edges of the rest."""

import numpy as np
import pytest
from scipy import stats

from smckit import ModelError
from smckit.distributions import (
    Beta,
    Categorical,
    Dirac,
    Gamma,
    MultivariateNormal,
    Normal,
    Poisson,
)
from tests.oracles import assert_mean

MEAN = np.array([1.0, -2.0, 0.5])
COV = np.array([[4.0, -1.0, 0.3], [-1.0, 1.0, 0.2], [0.3, 0.2, 0.5]])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def assert_moments(draws, mean, cov):
    centred = draws.T - mean
    assert_mean(centred, 0)
    assert_mean(centred[:, :, None] * centred[:, None], cov)


@pytest.mark.parametrize("mean", [MEAN, MEAN[:, None], np.tile(MEAN[:, None], 30_000)])
def test_multivariate_normal(mean, rng):
    law = MultivariateNormal(mean, COV)
    draws, exact = law.sample(rng, 30_000), stats.multivariate_normal(MEAN, COV)
    assert_moments(draws, MEAN, COV)
    np.testing.assert_allclose(law.logpdf(draws), exact.logpdf(draws.T))
    np.testing.assert_allclose(law.logpdf(np.ones((3, 1))), exact.logpdf(np.ones(3)))
    np.testing.assert_allclose(law.moments()[1].ravel(), np.diag(COV))
    part = stats.multivariate_normal(MEAN[::2], COV[::2, ::2]).logpdf([1, 2])
    np.testing.assert_allclose(law.marginal([True, False, True]).logpdf([[1], [2]]), part)


def test_a_covariance_for_each_particle(rng):
    law = MultivariateNormal(MEAN, COV[..., None] * np.tile([1, 9], 20_000))
    draws = law.sample(rng, 40_000)
    for k, cov in enumerate([COV, 9 * COV]):
        assert_moments(draws[:, k::2], MEAN, cov)
        exact = stats.multivariate_normal(MEAN, cov).logpdf(draws.T[k::2])
        np.testing.assert_allclose(law.logpdf(draws)[k::2], exact)


def test_a_singular_covariance_draws_but_has_no_density(rng):
    loading = np.array([[0.5, 0], [1, 0], [0.3, 2]])
    law = MultivariateNormal(np.zeros(3), loading @ loading.T)
    draws = law.sample(rng, 30_000)
    np.testing.assert_allclose(2 * draws[0], draws[1])
    assert_moments(draws, 0, loading @ loading.T)
    assert not law.has_density
    assert law.marginal([False, True, True]).has_density
    with pytest.raises(ModelError, match="singular"):
        law.logpdf(draws)


def test_components_may_differ_in_scale_by_any_amount():
    sds = np.array([1e-9, 1.0, 1e9])
    law = MultivariateNormal(np.zeros(3), COV * np.outer(sds, sds))
    np.testing.assert_allclose(
        law.logpdf(sds), stats.multivariate_normal(cov=COV).logpdf([1, 1, 1])
    )


def test_a_covariance_changed_in_place_is_not_remembered():
    cov = np.eye(2)
    before = MultivariateNormal([0, 0], cov).logpdf([0, 0])
    cov *= np.e
    np.testing.assert_allclose(MultivariateNormal([0, 0], cov).logpdf([0, 0]), before - 1)


@pytest.mark.parametrize(
    "cov",
    [[[1, 2], [2, 1]], [[1, 0.5], [0, 1]], [[1, 0], [0, np.nan]], -np.eye(2), [1, 1], COV, "a"],
)
def test_an_invalid_covariance_is_refused(cov):
    with pytest.raises(ModelError, match="covariance"):
        MultivariateNormal([0, 0], cov)


def test_categories_lie_along_the_first_axis(rng):
    table = np.array([[0.2, 0.0], [0.0, 0.9], [0.8, 0.1]])
    draws = Categorical(np.tile(table, 20_000)).sample(rng, 40_000)
    assert draws.dtype == np.int64
    assert_mean(draws.reshape(-1, 1, 2) == np.arange(3)[:, None], table)
    law = Categorical(table)
    np.testing.assert_allclose(np.exp([law.logpdf(k) for k in range(3)]), table)
    np.testing.assert_allclose(np.exp(law.logpdf([2, 1])), [0.8, 0.9])
    np.testing.assert_allclose(law.moments(), [[1.6, 1.1], [0.64, 0.09]])


def test_a_constant_categorical(rng):
    law = Categorical([0.25, 0.75])
    assert_mean(law.sample(rng, 10_000), 0.75)
    np.testing.assert_allclose(np.exp(law.logpdf([-1, 0, 0.5, 1, 2])), [0, 0.25, 0, 0.75, 0])
    assert law.support == (0, 1)


def test_invalid_probabilities(rng):
    for table in [0.5, 0.6], [-0.5, 1.5], [[0.9, 0.1], [0.4, 0.6]]:
        with pytest.raises(ModelError, match="add up to 1 along the first axis"):
            Categorical(table)
    law = Categorical([[0.5, 0.5], [0.5, 0.6]])
    assert np.isnan([law.sample(rng, 2), law.logpdf(0)]).tolist() == [[False, True]] * 2


@pytest.mark.parametrize("value", [3, 2.5, 2**60 + 1, np.arange(4), np.array([[1.5], [2.0]])])
def test_a_point_mass(value, rng):
    law = Dirac(value)
    draws = law.sample(rng, 4)
    assert (draws.shape[-1], draws.dtype) == (4, np.asarray(value).dtype)
    assert (draws == value).all()
    assert not law.has_density
    assert law.logpdf(draws).tolist() == [0] * 4
    assert law.logpdf(-1 - draws).tolist() == [-np.inf] * 4


def test_a_point_mass_checks_shapes_and_passes_nan_on():
    assert np.isnan(Dirac(np.array([1, np.nan])).logpdf(1.0)).tolist() == [False, True]
    assert Dirac([[1], [2]]).marginal([False, True]).logpdf(2).tolist() == [0]
    with pytest.raises(ModelError, match="last axis"):
        Dirac(np.ones(3)).logpdf(np.ones(2))


def test_a_normal_with_no_noise_has_no_density():
    assert not Normal(0.0, 0.0).has_density
    assert not Normal(0.0, [[1], [0]]).has_density


def test_a_list_may_mix_numbers_with_arrays_over_particles(rng):
    x = np.array([0.25, 0.5])
    assert Normal([x, 7.0], 0.0).sample(rng, 2).tolist() == [[0.25, 0.5], [7, 7]]
    assert Dirac([np.arange(2), 7]).sample(rng, 2).dtype == np.int64
    np.testing.assert_allclose(np.exp(Categorical([x, 0.5 - x, 0.5]).logpdf(1)), [0.25, 0])


@pytest.mark.parametrize("law", [Gamma(1e-3), Beta(1e-3, 1e-3)])
def test_draws_stay_off_an_infinite_density(law, rng):
    assert np.isfinite(law.logpdf(law.sample(rng, 1000))).all()


def test_a_count_too_large_to_draw_is_a_model_error(rng):
    with pytest.raises(ModelError, match="Poisson cannot be drawn"):
        Poisson(1e30).sample(rng, 2)


@pytest.mark.parametrize(
    "parameters", [(np.ones((2, 2, 2)), 1), (np.ones((2, 1)), np.ones((3, 1)))]
)
def test_parameters_of_impossible_shapes(parameters):
    for law in Normal, Gamma:
        with pytest.raises(ModelError, match="shape"):
            law(*parameters)

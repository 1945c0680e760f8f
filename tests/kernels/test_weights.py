import numpy as np
import pytest
from scipy.special import logsumexp

from smckit._kernels import summaries
from smckit._kernels import weights as kernels

rng = np.random.default_rng(0)


def reweigh(old, gains):
    log_weights, weights = np.empty((2, len(old)))
    found = kernels.reweigh(np.array(old, float), np.array(gains, float), log_weights, weights)
    return *found, log_weights, weights


def moments(weights, values):
    means, sds = np.zeros((2, 2, len(values)))
    finite = summaries.moments(weights, np.array(values, float), 1, means, sds)
    assert not means[0].any()
    return finite, means[1], sds[1]


@pytest.mark.parametrize("offset", [0, -130, 140, -720, 720, -1e6])
@pytest.mark.parametrize("n", [1, 1001])
def test_reweigh(n, offset):
    old, gains = np.log(rng.dirichlet(np.ones(n))), offset + 5 * rng.normal(size=n)
    log_total, ess, log_weights, weights = reweigh(old, gains)
    exact = old + gains - logsumexp(old + gains)
    assert log_total == pytest.approx(logsumexp(old + gains), rel=1e-13)
    assert ess == pytest.approx(1 / np.exp(2 * exact).sum())
    np.testing.assert_allclose(log_weights, exact, atol=1e-9)
    np.testing.assert_allclose(weights, np.exp(exact), rtol=1e-9)


@pytest.mark.parametrize("gain", [np.nan, np.inf, 3.0])
def test_a_zero_weight_stays_zero_whatever_its_gain(gain):
    log_total, ess, log_weights, weights = reweigh([0, -np.inf], [-2, gain])
    assert (log_total, ess) == pytest.approx((-2, 1))
    assert (log_weights[1], weights[1]) == (-np.inf, 0)


@pytest.mark.parametrize("gain", [np.nan, np.inf])
def test_a_bad_gain_shows_however_light_the_particle(gain):
    old, gains = np.full(100, -np.log(99)), np.zeros(100)
    old[50], gains[50] = -5000, gain
    assert np.isnan(reweigh(old, gains)[0])


def test_no_weight_at_all():
    assert reweigh([0, -np.inf], [-np.inf, 0])[0] == -np.inf


def test_moments_and_effective_size():
    weights, values = rng.dirichlet(np.full(333, 0.2)), rng.normal(size=(3, 333))
    finite, means, sds = moments(weights, values)
    assert finite
    np.testing.assert_allclose(means, values @ weights)
    np.testing.assert_allclose(sds**2, (values - means[:, None]) ** 2 @ weights)
    assert kernels.effective_size(weights) == pytest.approx(1 / (weights @ weights))


def test_moments_do_not_cancel_and_skip_dead_particles():
    weights = np.array([0, 1e-300, 0.5, 0.5])
    finite, means, sds = moments(
        weights, [[np.nan, -1e12, 1e12 - 1, 1e12 + 1], [np.inf, *[0.1] * 3]]
    )
    assert (finite, means.tolist(), sds.tolist()) == (True, [1e12, 0.1], [1, 0])
    assert not moments(weights, [[0, 0, 0, np.nan]])[0]

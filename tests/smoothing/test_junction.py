import numpy as np
import pytest
from scipy import stats

import smckit
from smckit.distributions import Uniform
from smckit.extend import Junction
from tests import oracles, sketches
from tests.smckit_plugins.smoothing import problems

STEP = sketches.steps_seen([0.0, 0.0])[1]
MODEL = sketches.Sketch()


def populations(n_ends, n_starts):
    rng = np.random.default_rng(0)
    weights = rng.dirichlet(np.ones(n_ends))
    weights[::7] = 0
    return rng.normal(size=n_ends), weights / weights.sum(), rng.normal(size=n_starts)


@pytest.mark.parametrize("keep", [0, 10**6])
def test_exact_junction_is_the_full_matrix(keep):
    ends, weights, starts = populations(400, 300)  # several tiles
    junction = Junction(MODEL, ends, weights, starts, STEP, exact=True, keep=keep)
    pairs = weights * stats.norm.pdf(starts[:, None], ends)
    shares, close = pairs / pairs.sum(axis=1, keepdims=True), {"rtol": 1e-5, "atol": 1e-6}
    of_ends, of_starts = np.c_[ends, ends**2], np.c_[starts, starts**2]
    np.testing.assert_allclose(junction.log_density, np.log(pairs.sum(axis=1)))
    np.testing.assert_allclose(junction.average(of_ends), shares @ of_ends, **close)
    np.testing.assert_allclose(junction.spread(of_starts), shares.T @ of_starts, **close)
    probabilities = np.linspace(0, 2, 300) / 300
    by_start, by_end = junction.expect(lambda a, b: np.array([a * b]), probabilities)
    masses = probabilities[:, None] * shares * np.outer(starts, ends)
    np.testing.assert_allclose(by_start[:, 0], masses.sum(axis=1), **close)
    np.testing.assert_allclose(by_end[:, 0], masses.sum(axis=0), **close)
    assert not junction.noise.any()


@pytest.mark.parametrize("keep", [0, 10**6])
def test_reweighting_is_as_if_the_weights_had_been_known(keep):
    ends, weights, starts = populations(400, 300)
    ratios = np.exp(ends) / (weights @ np.exp(ends))
    late = Junction(MODEL, ends, weights, starts, STEP, exact=True, keep=keep).reweighted(ratios)
    known = Junction(MODEL, ends, weights * ratios, starts, STEP, exact=True)
    np.testing.assert_allclose(late.log_density, known.log_density, rtol=1e-6)
    np.testing.assert_allclose(late.average(ends[:, None]), known.average(ends[:, None]), atol=1e-5)


def test_far_pairs_do_not_underflow():
    junction = Junction(MODEL, np.zeros(2), np.full(2, 0.5), np.array([100.0]), STEP, exact=True)
    assert junction.log_density == pytest.approx(stats.norm.logpdf(100))


def test_a_start_that_nothing_reaches_has_no_density_and_no_shares():
    model = sketches.Sketch(transition=lambda x, step: Uniform(x - 1, x + 1))
    junction = Junction(model, np.zeros(2), np.full(2, 0.5), np.array([0.5, 9.0]), STEP, exact=True)
    np.testing.assert_allclose(np.exp(junction.log_density), [0.5, 0])
    np.testing.assert_allclose(junction.spread(np.ones((2, 1))), 0.5)


def test_subsampled_junction_is_unbiased_for_every_start():
    ends, weights, starts = populations(40, 30)
    rng = np.random.default_rng(1)
    options = {"exact": False, "predecessors": 3, "rng": rng}
    draws = [Junction(MODEL, ends, weights, starts, STEP, **options) for _ in range(1500)]
    exact = stats.norm.pdf(starts[:, None], ends) @ weights
    oracles.assert_mean([np.exp(junction.log_density) for junction in draws], exact)
    assert all((junction.noise >= 0).all() and (junction.noise < 1).all() for junction in draws)


def test_pairs_that_were_not_kept_come_back_the_same():
    ends, weights, starts = populations(3000, 3000)
    kept, redone = (
        Junction(MODEL, ends, weights, starts, STEP, rng=np.random.default_rng(0), keep=keep)
        for keep in (10**8, 0)
    )
    np.testing.assert_array_equal(kept.average(ends[:, None]), redone.average(ends[:, None]))


@pytest.mark.parametrize("n", [2000, 20_000])
def test_default_junction_is_linear_in_the_particles(n):
    sizes = []
    model = sketches.Sketch(
        transition=lambda x, step: sizes.append(x.size) or MODEL.transition(x, step)
    )
    Junction(model, *populations(n, n), STEP, rng=np.random.default_rng(0))
    assert n < sum(sizes) < 20 * n


def test_discrete_states_are_joined_exactly():
    rng = np.random.default_rng(0)
    ends, starts = rng.integers(2, size=(2, 5000))
    junction = Junction(problems.hmm().model, ends, np.full(5000, 1 / 5000), starts, STEP, rng=rng)
    expected = np.array(problems.HMM["transition_matrix"])[ends].mean(axis=0)[starts]
    np.testing.assert_allclose(np.exp(junction.log_density), expected)


def test_tables_of_the_wrong_shape_are_refused():
    junction = Junction(MODEL, *populations(8, 5), STEP, exact=True)
    with pytest.raises(smckit.PluginError, match=r"shape \(8, c\)"):
        junction.average(np.zeros((5, 1)))
    with pytest.raises(smckit.PluginError, match="rng"):
        Junction(MODEL, *populations(8, 5), STEP)

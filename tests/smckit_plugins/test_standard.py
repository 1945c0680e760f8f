from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import smckit
from smckit import FilterError, ModelError, OptionError, Step
from smckit.distributions import Dirac, Independent, MultivariateNormal, Normal, StudentT, Uniform
from tests import oracles
from tests.sketches import WALK, Sketch

SCHEMES = {name: smckit.create("resampler", name) for name in smckit.available("resampler")}
OPTIMAL = ["optimal", "fully-adapted"]


def counts(scheme, weights, n, rng):
    return np.bincount(SCHEMES[scheme].resample(weights, n, rng), minlength=len(weights))


@pytest.mark.parametrize(
    ("scheme", "variances"),
    [
        ("systematic", [0.25, 0.09, 0.24]),
        ("stratified", [0.25, 0.49, 0.24]),
        ("multinomial", [0.75, 0.63, 0.48]),
        ("residual", [0.375, 0.495, 0.42]),
        ("residual-bernoulli", [0.25, 0.09, 0.24]),
    ],
)
def test_counts_have_the_right_mean_and_their_schemes_variance(scheme, variances):
    rng, weights = np.random.default_rng(1), np.array([0.5, 0.3, 0.2])
    draws = np.array([counts(scheme, weights, 3, rng) for _ in range(4000)])
    oracles.assert_mean(draws, [1.5, 0.9, 0.6])
    oracles.assert_mean((draws - [1.5, 0.9, 0.6]) ** 2, variances)


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(
    st.lists(st.sampled_from([0.0, 1.0, 1e-300]) | st.floats(1e-9, 1), max_size=30),
    st.integers(1, 100),
    st.sampled_from(list(SCHEMES)),
    st.integers(0, 2**32),
)
def test_no_zero_weight_has_a_child_though_the_sum_falls_short(others, n, scheme, seed):
    weights = np.array([0, *others, 1, 0]) / (1 + sum(others)) * (1 - 1e-15)
    children = counts(scheme, weights, n, np.random.default_rng(seed))
    assert children.size == weights.size
    assert not children[weights == 0].any()
    assert scheme == "residual-bernoulli" or children.sum() == n
    if scheme in ("systematic", "residual-bernoulli"):
        assert (abs(children - n * weights) < 1 + 1e-9).all()
    if scheme == "residual":
        assert (children >= np.floor(n * weights)).all()


@pytest.mark.parametrize(
    ("interaction", "expected"),
    [
        ("always", [1, 2, 3, 4, 5, 6]),
        ("never", []),
        ("every", [2, 4, 6]),
        ("every(steps=3)", [3, 6]),
    ],
)
def test_schedules(interaction, expected):
    result = smckit.filter(WALK, np.zeros(7), n_particles=50, seed=1, interaction=interaction)
    np.testing.assert_array_equal(result.degree, np.where(np.isin(range(7), expected), 50, 1))


def test_adaptive_resamples_just_when_the_ess_is_low():
    result = smckit.filter(WALK, np.sin(range(40)), seed=1, interaction="adaptive(ess=0.4)")
    low = result.ess.values[:-1] < 400
    assert 0 < low.mean() < 1
    np.testing.assert_array_equal(result.degree[1:], np.where(low, 1000, 1))


@pytest.mark.parametrize("spec", ["adaptive(ess=500)", "every(steps=0)", "every(steps=1.5)"])
def test_bad_schedules_are_refused(spec):
    with pytest.raises(OptionError, match="must be"):
        smckit.create("interaction", spec)


def matrices(**changes):
    return {
        "F": [[0.9, 0.3], [-0.1, 0.7]],
        "Q": [[1, 0.3], [0.3, 0.5]],
        "H": [[1, 0], [0.5, -1]],
        "R": [[0.5, 0.2], [0.2, 1]],
        "initial_mean": [0.5, -1],
        "initial_cov": [[2, -0.4], [-0.4, 1]],
    } | changes


SERIES = [1, 0.2, np.nan, 2, 1.5]
PAIRS = [(1, 2), (np.nan, 1), (np.nan, np.nan), (0.5, np.nan), (2, 0)]
SENSORS = {"F": 1, "Q": 1, "H": [[1], [1]], "R": np.eye(2), "initial_mean": 0, "initial_cov": 1}
# Each built-in linear-Gaussian model, with its oracle.
LINEAR = {
    "local-level": (oracles.local_level, SERIES, {"level_sd": 0.7, "noise_sd": 0.4}),
    "local-level, known start": (oracles.local_level, SERIES, {"initial_sd": 0}),
    "ar1": (oracles.ar1, SERIES, {"a": -0.6, "state_sd": 1.5, "noise_sd": 0.5}),
    "integrated-random-walk": (oracles.integrated_random_walk, SERIES, {"noise_sd": 0.7}),
    "linear-gaussian": (oracles.kalman, PAIRS, matrices()),
    "linear-gaussian, singular": (oracles.kalman, PAIRS, matrices(Q=[[1, 2], [2, 4]])),
    "linear-gaussian, two sensors": (oracles.kalman, [(1, np.nan), (np.nan, 2), (3, 3)], SENSORS),
}


def assert_filters(model, data, exact, **options):
    result = smckit.filter(model, data, n_particles=20_000, seed=1, **options)
    oracles.assert_close(result.estimate.values, exact.filtered, result.mcse.values)
    oracles.assert_close(result.log_likelihood, exact.log_likelihood, result.log_likelihood_mcse)
    # A normal sample's sd has less error than its mean; twice as much allows for the weights.
    oracles.assert_close(result.sd.values, exact.filtered_sd, 2 * result.mcse.values)
    assert result.mcse.max() < 0.05
    return result


@pytest.mark.parametrize("proposal", OPTIMAL)
@pytest.mark.parametrize("case", LINEAR)
def test_optimal_serves_every_linear_gaussian_model(case, proposal):
    oracle, data, parameters = LINEAR[case]
    model = smckit.create("model", case.partition(",")[0], **parameters)
    assert_filters(model, data, oracle(data, **parameters), proposal=proposal)


@pytest.mark.parametrize("case", ["ar1", "linear-gaussian", "linear-gaussian, singular"])
def test_fully_adapted_weights_are_equal(case):
    _, data, parameters = LINEAR[case]
    model = smckit.create("model", case.partition(",")[0], **parameters)
    result = smckit.filter(model, data, seed=1, proposal="fully-adapted", interaction="always")
    np.testing.assert_allclose(result.ess, 1000)


def test_optimal_is_far_better_on_precise_data():
    model, data = "ar1(noise_sd=0.02)", np.sin(range(30))
    plain, guided = (
        smckit.log_likelihood(model, data, seed=1, proposal=proposal).log_likelihood_mcse
        for proposal in ("bootstrap", "optimal")
    )
    assert guided < plain / 20


def test_optimal_does_not_cancel_far_from_zero():
    model = smckit.create("model", WALK, initial_mean=1e9)
    exact = oracles.local_level([1, 2, 3])
    exact.filtered += 1e9
    assert_filters(model, 1e9 + np.array([1, 2, 3]), exact, proposal="fully-adapted")


@dataclass(frozen=True)
class Declared(smckit.Model):
    """A user's model whose transition is nonlinear in its mean and in its spread."""

    heavy_tails: bool

    def initial(self, step):
        return Uniform(-2.0, 2.0) if self.heavy_tails else Normal(0.0, 1.0)

    def transition(self, x, step):
        return Normal(2 * np.sin(x), 0.5 + 0.5 / (1 + x * x))

    def observation(self, x, step):
        return StudentT(8, 2 * x, 1.0) if self.heavy_tails else Normal(2 * x, 1.5)

    def linear_observation(self, step):
        return 2.0, 2.25


@pytest.mark.parametrize("proposal", OPTIMAL)
@pytest.mark.parametrize("heavy_tails", [False, True])
def test_a_users_model_declares_its_observation_exactly_or_roughly(proposal, heavy_tails):
    exact = oracles.on_grid(
        SERIES,
        np.arange(-7.99, 8, 0.02),
        stats.uniform(-2, 4) if heavy_tails else stats.norm(),
        lambda x: stats.norm(2 * np.sin(x), 0.5 + 0.5 / (1 + x * x)),
        lambda x: stats.t(8, 2 * x) if heavy_tails else stats.norm(2 * x, 1.5),
    )
    assert_filters(Declared(heavy_tails), SERIES, exact, proposal=proposal)


@pytest.mark.parametrize("proposal", OPTIMAL)
@pytest.mark.parametrize(
    "transition",
    [
        lambda x: Independent(Normal(x[0] + x[1], 0.8), Dirac(x[1])),
        lambda x: Normal(np.array([x[0] + x[1], x[1]]), np.array([[0.8], [0.0]])),
        lambda x: Normal(np.array([x[0] + x[1], x[1]]), np.array([[0.8], [0.0]]) + 0 * x),
        lambda x: MultivariateNormal(
            np.array([x[0] + x[1], x[1]]), np.diag([0.64, 0])[:, :, None] + 0 * x[0]
        ),
    ],
    ids=["independent", "normal", "each particle's scale", "each particle's covariance"],
)
def test_every_way_to_write_a_gaussian_transition(proposal, transition):
    model = Sketch(
        initial=lambda step: Independent(Normal(0.0, 1.0), Normal(0.0, 1.0)),
        transition=lambda x, step: transition(x),
        observation=lambda x, step: Normal(x[0], 1.0),
        linear_observation=lambda step: ([1, 0], 1),
    )
    drift = {"F": [[1, 1], [0, 1]], "Q": np.diag([0.64, 0]), "H": [[1, 0]], "R": 1}
    exact = oracles.kalman(SERIES, **drift, initial_mean=[0, 0], initial_cov=np.eye(2))
    assert_filters(model, SERIES, exact, proposal=proposal)


def test_the_optimal_law_is_the_posterior():
    model, x = smckit.create("model", "linear-gaussian", **matrices()), np.array([[0.3], [-1.0]])
    step = Step(index=1, y=np.array([[1.0], [2.0]]))
    proposal = smckit.create("proposal", "fully-adapted")
    law = proposal.transition(model, x, step)
    draws = law.sample(np.random.default_rng(0), 5)
    joint = model.transition(x, step).logpdf(draws) + model.observation(draws, step).logpdf(step.y)
    predictive = stats.multivariate_normal(
        model.H @ model.F @ x[:, 0], model.H @ model.Q @ model.H.T + model.R
    ).logpdf([1, 2])
    np.testing.assert_allclose(joint - law.logpdf(draws), predictive)
    np.testing.assert_allclose(law.log_weight(draws), predictive)
    np.testing.assert_allclose(proposal.look_ahead(model, x, step), predictive)


def declaring(declared, **members):
    return Sketch(linear_observation=lambda step: declared, **members)


@pytest.mark.parametrize("proposal", OPTIMAL)
@pytest.mark.parametrize(
    ("model", "reason"),
    [
        ("stochastic-volatility", r'linear_observation\(step\).*proposal="bootstrap"'),
        ("mean-shift", "MeanShift declares none"),
        (declaring((1, 1), transition=lambda x, step: StudentT(3, x, 1.0)), "gives a StudentT"),
        (declaring(1.0), r"two arrays, \(H, R\)"),
        (declaring((np.eye(2), 1)), r"1 column.*not \(2, 2\)"),
        (declaring(([1, 1], 1)), "the state has 1 component"),
        (declaring((1, 0)), "must describe `observation` exactly"),
        (declaring((1, -1)), "positive semi-definite"),
        (declaring((np.nan, 1)), "finite H"),
    ],
)
def test_a_model_that_optimal_cannot_serve_is_refused(proposal, model, reason):
    with pytest.raises(ModelError, match=reason):
        smckit.filter(model, [1, 2], proposal=proposal)


@pytest.mark.parametrize("proposal", OPTIMAL)
@pytest.mark.parametrize("observation", [Dirac, lambda x: Normal(x, 0.0)])
def test_exact_observations(proposal, observation):
    model = declaring((1, 0), observation=lambda x, step: observation(x))
    result = smckit.filter(model, [0.4, -0.1], n_particles=50, proposal=proposal)
    assert result.log_likelihood == pytest.approx(stats.norm.logpdf([0.4, -0.5]).sum())
    np.testing.assert_allclose(result.estimate[:, 0], [0.4, -0.1])


@pytest.mark.parametrize("proposal", OPTIMAL)
@pytest.mark.parametrize("noise", [[[0, 0], [0, 1]], [[1, 1], [1, 1]]])
def test_partly_exact_observations(proposal, noise):
    given = matrices(R=noise)
    model = smckit.create("model", "linear-gaussian", **given)
    with np.errstate(invalid="ignore"):  # the oracle's zero variances may round below zero
        exact = oracles.kalman(PAIRS, **given)
    exact.filtered_sd = np.where(exact.filtered_sd > 1e-6, exact.filtered_sd, 0.0)
    assert_filters(model, PAIRS, exact, proposal=proposal)


@pytest.mark.parametrize("proposal", OPTIMAL)
def test_an_exact_observation_that_the_parent_settles(proposal):
    still = {"observation": lambda x, step: Dirac(x), "transition": lambda x, step: Dirac(x)}
    model = declaring((1, 0), **still)
    result = smckit.filter(model, [0.3, 0.3], proposal=proposal)
    assert result.log_likelihood == pytest.approx(stats.norm.logpdf(0.3))
    with pytest.raises(FilterError, match="step 1"):
        smckit.filter(model, [0.3, 0.4], proposal=proposal)
    with pytest.raises(ModelError, match='method="kalman"'):
        smckit.filter(model, [None, 0.3], proposal=proposal)


class Users:
    """A proposal of which any method can be replaced."""

    def __init__(self, **methods):
        vars(self).update(methods)

    def initial(self, model, step):
        return None

    def transition(self, model, x, step):
        return None


def test_a_guided_proposal_needs_the_transitions_density():
    model = Sketch(transition=lambda x, step: Dirac(x))
    proposal = Users(transition=lambda model, x, step: Normal(x, 1.0))
    with pytest.raises(ModelError, match='proposal="bootstrap"'):
        smckit.filter(model, [1, 2], proposal=proposal)


@pytest.mark.parametrize(
    ("look_ahead", "error", "reason"),
    [
        (lambda x: x * np.nan, ModelError, "look_ahead gave a log weight that is NaN.*step 1"),
        (lambda x: x[:3], ModelError, "look_ahead"),
        (lambda x: x - np.inf, FilterError, "step 1"),
    ],
)
def test_a_faulty_look_ahead_is_named(look_ahead, error, reason):
    with pytest.raises(error, match=reason):
        smckit.filter(WALK, [1, 2], proposal=Users(look_ahead=lambda m, x, step: look_ahead(x)))


@pytest.mark.parametrize("interaction", ["always", "islands(n=500)", "ring", "greedy(ess=0.9)"])
def test_a_look_ahead_may_rule_out_parents_that_cannot_reach_the_observation(interaction):
    model = Sketch(
        initial=lambda step: Uniform(-3.0, 3.0),
        transition=lambda x, step: Uniform(x - 0.5, x + 0.5),
        observation=lambda x, step: Uniform(x - 0.5, x + 0.5),
    )
    proposal = Users(look_ahead=lambda model, x, step: np.where(abs(x - step.y) < 1, 0, -np.inf))
    options = {"proposal": proposal, "interaction": interaction}
    result = smckit.filter(model, [None, 1], n_particles=5000, seed=1, **options)
    oracles.assert_close(result.log_likelihood, -np.log(6), result.log_likelihood_mcse)
    oracles.assert_close(result.estimate[1], 1, result.mcse[1])

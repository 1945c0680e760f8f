"""Each property catches a plugin that is broken in that way."""

import random
import re
import threading

import numpy as np
import pytest
from scipy import sparse

import smckit
from smckit import testing
from smckit.distributions import Independent, MultivariateNormal, Normal, Poisson, Uniform
from smckit.extend import Likelihood
from tests.testing.plain import Comb, Founders, Halfway, Lazy, Paths, Walk


def faults(check, *arguments, **options):
    """The broken properties, each with its message."""
    with pytest.raises(AssertionError) as caught:
        check(*arguments, **options)
    return dict(re.findall(r"^- (\w+): (.*)", str(caught.value), re.MULTILINE))


def altered(base, **methods):
    return type(f"Broken{base.__name__}", (base,), methods)()


class Mismatched:
    def __init__(self, drawn, scored, shift=0.0):
        self.sample, self.logpdf = drawn.sample, lambda value: scored.logpdf(value) + shift


# Models


def correlated(rho):
    return MultivariateNormal([0, 0], [[1, rho], [rho, 1]])


@pytest.mark.parametrize(
    ("method", "law"),
    [
        ("transition", lambda x: Mismatched(Normal(x, 1.1), Normal(x, 1.0))),
        ("transition", lambda x: Mismatched(Normal(x + 0.1, 1), Normal(x, 1))),
        ("transition", lambda x: Mismatched(Normal(x, 1), Normal(x, 1), shift=0.1)),
        ("observation", lambda x: Mismatched(Normal(x, 4), Normal(x, 2))),
        ("observation", lambda x: Mismatched(Poisson(np.exp(x / 9)), Poisson(np.exp(x / 9) + 0.2))),
        ("observation", lambda x: Mismatched(correlated(0.2), correlated(0.0))),
    ],
    ids=["scale", "mean", "constant", "variance-for-sd", "counts", "correlation"],
)
def test_a_sampler_that_disagrees_with_its_density(method, law):
    found = faults(testing.check_model, altered(Walk, **{method: lambda self, x, step: law(x)}))
    assert list(found) == ["sampler_matches_density"]
    assert f"BrokenWalk.{method} at step" in found["sampler_matches_density"]


def test_a_draw_where_the_density_is_zero():
    model = altered(Walk, initial=lambda self, step: Mismatched(Normal(0, 1), Uniform(-3, 3)))
    assert "-inf" in faults(testing.check_model, model)["sampler_matches_density"]


def test_a_model_that_mixes_particles():
    model = altered(Walk, transition=lambda self, x, step: Normal(x - x.mean(), 1.0))
    assert list(faults(testing.check_model, model)) == ["treats_particles_apart"]


def test_a_model_that_crashes_is_told_once_with_the_place():
    found = faults(testing.check_model, altered(Walk, transition=lambda self, x, step: 1 / 0))
    assert list(found) == ["runs"]
    assert re.search("ZeroDivisionError.*transition at step 1", found["runs"])


# Proposals


def test_a_proposal_that_misses_part_of_the_support():
    proposal = altered(
        Halfway, transition=lambda self, model, x, step: Uniform(step.y - 4, step.y + 4)
    )
    assert list(faults(testing.check_proposal, proposal, Walk())) == ["covers_the_support"]


def test_a_look_ahead_that_rules_out_parents():
    proposal = altered(
        Halfway, look_ahead=lambda self, model, x, step: np.where(abs(x - step.y) < 2, 0, -np.inf)
    )
    assert "look_ahead" in faults(testing.check_proposal, proposal, Walk())["covers_the_support"]


def test_a_proposal_that_disagrees_with_its_density():
    proposal = altered(
        Halfway, transition=lambda self, model, x, step: Mismatched(Normal(x, 0.8), Normal(x, 1))
    )
    assert list(faults(testing.check_proposal, proposal, Walk())) == ["sampler_matches_density"]


def weighted(predictive_sd):
    class Law:
        def __init__(self, model, x, step):
            self.sample = Halfway().transition(model, x, step).sample
            self.log_weight = lambda value: Normal(x, predictive_sd).logpdf(step.y)

    return altered(Halfway, transition=Law)


def test_a_wrong_log_weight():
    testing.check_proposal(weighted(2**0.5), Walk())
    assert list(faults(testing.check_proposal, weighted(1.0), Walk())) == ["log_weight_is_right"]


# Interactions


def hub(n):
    alpha = np.eye(n) / 2
    alpha[:, 0] += 0.5
    return alpha


@pytest.mark.parametrize(
    ("alpha", "told"),
    [
        (lambda w: hub(w.size), "column 0 sums to"),
        (lambda w: sparse.csr_array(hub(w.size).T), "row 0 sums to"),
        (lambda w: 2 * np.eye(w.size) - 1 / w.size, "negative entry"),
        (lambda w: smckit.Groups(np.repeat(np.arange(max(w.size // 2, 1)), 2)), "labels"),
        (lambda w: np.eye(w.size) * (w.min() > 0), "zero weights"),
    ],
    ids=["hub", "sparse", "negative", "odd-size", "zero-weight"],
)
def test_a_matrix_that_is_not_doubly_stochastic(alpha, told):
    interaction = altered(Lazy, connect=lambda self, weights, step, rng: alpha(weights))
    assert told in faults(testing.check_interaction, interaction)["is_doubly_stochastic"]


def test_a_state_that_leaves_something_out():
    class Forgetful:
        calls = 0

        def connect(self, weights, step, rng):
            self.calls += 1
            return None if self.calls % 3 else smckit.Groups(np.zeros(weights.size, int))

        def get_state(self):
            return {}

        def set_state(self, state):
            pass

    assert list(faults(testing.check_interaction, Forgetful())) == ["resumes_from_a_checkpoint"]


# Resamplers


@pytest.mark.parametrize(
    "methods",
    [
        {"offset": lambda self, rng: 0.5},
        {"offset": lambda self, rng: rng.random() ** 1.3},
        {"resample": lambda self, w, n, rng: Comb().resample(w**0.9, n, rng)},
    ],
    ids=["no-offset", "skewed-offset", "tempered"],
)
def test_a_biased_resampler(methods):
    assert list(faults(testing.check_resampler, altered(Comb, **methods))) == ["is_unbiased"]


@pytest.mark.parametrize(
    ("resample", "told"),
    [
        (lambda w, n, rng: Comb().resample(w, n, rng) + 1, "outside"),
        (lambda w, n, rng: Comb().resample(w, w.size, rng), "1 parents for 4"),
        (lambda w, n, rng: Comb().resample(w + 0.01, n, rng), "zero weight"),
    ],
)
def test_invalid_parents(resample, told):
    resampler = altered(Comb, resample=staticmethod(resample))
    assert told in faults(testing.check_resampler, resampler)["returns_valid_parents"]


@pytest.mark.parametrize("across", [False, True])
def test_a_fast_path_that_is_wrong(across):
    def resample_groups(self, weights, borders, requests, rng):
        if across:
            return self.resample(weights, requests.sum(), rng)
        return rng.integers(np.repeat(borders[:-1], requests), np.repeat(borders[1:], requests))

    found = faults(testing.check_resampler, altered(Comb, resample_groups=resample_groups))
    assert ("its own" if across else "biased") in found["is_unbiased_in_groups"]


# Variance estimators


@pytest.mark.parametrize("factor", [600, 2, 0.5])
def test_a_variance_with_the_wrong_scale(factor):
    estimator = altered(
        Founders, variance=lambda self, w, v: factor * Founders.variance(self, w, v)
    )
    assert list(faults(testing.check_variance_estimator, estimator)) == ["has_the_right_scale"]


def test_a_variance_that_ignores_resampling():
    estimator = altered(Founders, resampled=lambda self, ancestors: None)
    found = faults(testing.check_variance_estimator, estimator, conservative=True)
    assert "later steps" in found["has_the_right_scale"]


def test_a_standard_error_in_place_of_a_variance():
    estimator = altered(Founders, variance=lambda self, w, v: Founders.variance(self, w, v) ** 0.5)
    assert "follows_the_units" in faults(testing.check_variance_estimator, estimator)


# Smoothers


def test_a_smoother_that_only_filters():
    def smooth(self, task):
        stepper, estimates = task.stepper(), task.estimates()
        for step in task.steps():
            stepper.advance(step)
            task.summarise(estimates, step, stepper.weights, task.values(stepper.particles, step))
        return estimates

    found = faults(testing.check_smoother, altered(Paths, smooth=smooth))
    assert list(found) == ["matches_the_exact_smoother"]


def test_error_bars_that_ignore_shared_ancestry():
    def smooth(self, task):
        estimates = Paths.smooth(self, task)
        estimates.mcse = estimates.sd / task.n_particles**0.5
        return estimates

    found = faults(testing.check_smoother, altered(Paths, smooth=smooth))
    assert "mcse²" in found["matches_the_exact_smoother"]


def test_a_biased_likelihood():
    def log_likelihood(self, task):
        stepper = task.stepper()
        for step in task.steps():
            stepper.advance(step)
        return Likelihood(stepper.log_likelihood - 0.3)

    found = faults(testing.check_smoother, altered(Paths, log_likelihood=log_likelihood))
    assert list(found) == ["likelihood_is_unbiased"]


def test_a_result_that_depends_on_the_workers():
    def smooth(self, task):
        estimates = Paths.smooth(self, task)
        estimates.estimate += 1e-9 * task.n_workers
        return estimates

    found = faults(testing.check_smoother, altered(Paths, smooth=smooth))
    assert list(found) == ["ignores_the_number_of_workers"]


# Every kind


@pytest.mark.parametrize(
    ("members", "told"),
    [
        ({"offset": lambda self, rng: np.random.rand()}, "NumPy's global"),
        ({"offset": lambda self, rng: random.random()}, "Python's `random`"),
        ({"offset": lambda self, rng: np.random.default_rng().random()}, "one seed differ"),
        ({"own": np.random.default_rng(0), "offset": lambda self, rng: self.own.random()}, "`own`"),
    ],
)
def test_other_random_state(members, told):
    found = faults(testing.check_resampler, altered(Comb, **members))
    assert told in found["uses_only_the_given_generator"]


def test_global_random_state_in_a_model():
    model = altered(Walk, transition=lambda self, x, step: Normal(x + np.random.rand(x.size), 1))
    assert "uses_only_the_given_generator" in faults(testing.check_model, model)


def test_changed_arguments():
    def resample(self, weights, n, rng):
        weights *= n
        return Comb().resample(weights, n, rng)

    def transition(self, x, step):
        x += 1
        return Normal(x, 1)

    def observation(self, x, step):
        step.y = abs(step.y) + 1
        return Normal(x, 1)

    def resampled(self, ancestors):
        ancestors[:] = ancestors[::-1]

    def smooth(self, task):
        task.n_particles += 1
        return Paths.smooth(self, task)

    for check, plugin, told in [
        (testing.check_resampler, altered(Comb, resample=resample), "`weights`"),
        (testing.check_model, altered(Walk, transition=transition), "transition"),
        (testing.check_model, altered(Walk, observation=observation), "`step`"),
        (testing.check_variance_estimator, altered(Founders, resampled=resampled), "`ancestors`"),
        (testing.check_smoother, altered(Paths, smooth=smooth), "`task`"),
    ]:
        assert told in faults(check, plugin)["leaves_arguments_unchanged"]


def test_an_object_that_cannot_reach_a_worker():
    model = Walk()
    model.lock = threading.Lock()
    assert list(faults(testing.check_model, model)) == ["reaches_a_worker"]


def test_an_object_that_arrives_changed():
    class Lossy(Walk):
        def __init__(self, sd=1.0):
            self.sd = sd

        def initial(self, step):
            return Independent(Normal(0.0, self.sd))

        def __deepcopy__(self, memo):
            return Lossy(self.sd)

        def __reduce__(self):
            return Lossy, ()

    assert "other results" in faults(testing.check_model, Lossy(3.0))["reaches_a_worker"]

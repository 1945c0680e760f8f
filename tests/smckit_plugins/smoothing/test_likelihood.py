"""The likelihoods of the segmented and two-filter methods are unbiased, and know their error."""

import numpy as np
import pytest
from scipy import stats

import smckit
from smckit.distributions import Beta, Normal, Poisson, Uniform
from tests import oracles
from tests.sketches import Sketch
from tests.smckit_plugins.smoothing import problems


def estimates(model, data, method, replicates=200, n_particles=100, **options):
    options |= {"method": method, "n_particles": n_particles}
    return smckit.sweep(
        smckit.log_likelihood, model, data, replicates=replicates, seed=0, **options
    )


def smoother(name, **options):
    return smckit.create("smoother", name, **options)


@pytest.mark.parametrize("junction", [pytest.param("exact", marks=pytest.mark.slow), "subsampled"])
@pytest.mark.parametrize("segments", [2, 3, 6])
def test_junctions(segments, junction):
    # From the prior, the product of the junctions' averages gives 0.8 at 3 segments and 0.4 at 6.
    method = smoother(
        "segmented", segments=segments, junction=junction, predecessors=16, start="prior"
    )
    runs = estimates(*problems.short()[:2], method, n_particles=400)
    oracles.assert_unbiased(runs.log_likelihood, -10.253671)


@pytest.mark.parametrize(
    "method",
    [
        "segmented(segments=6)",
        "segmented(segments=[1, 4, 1], start='warm-up')",
        "segmented(segments=3, allocate='log_likelihood')",
        smoother("segmented", segments=3, start=stats.t(3, 1.5)),
        smoother("segmented", segments=3, start=lambda step: Normal(step.y, 1.5)),
        smoother("segmented", segments=3, start="prior", first_proposal=lambda s: Normal(s.y, 1.5)),
        *(f"two-filter(meet={meet}, priors='pilot')" for meet in (0, 3, 5)),
        *(f"two-filter(meet={meet}, estimate='quadratic')" for meet in (0, 5)),
        "two-filter(estimate='quadratic', priors='pilot')",
        "two-filter(priors='kalman')",
        smoother("two-filter", priors=stats.norm(1, 1.5)),
        smoother(
            "two-filter",
            priors=lambda step: Normal(1.0, 1.5),
            backward=lambda x, step: Normal(1.5 if x is None else x, 1.0),
            bridge=lambda before, after, step: Normal((before + after) / 2, 0.6),
            pair_weights=(lambda x, step: 0.5 * x, lambda x, step: -0.2 * x),
        ),
    ],
)
def test_starts_and_guides(method):
    runs = estimates(*problems.short()[:2], method, replicates=120, n_particles=400)
    oracles.assert_unbiased(runs.log_likelihood, -10.253671)


@pytest.mark.parametrize("method", ["segmented(segments=3)", "two-filter(priors='pilot')"])
@pytest.mark.parametrize(
    "options",
    [
        {"proposal": "fully-adapted", "interaction": "always"},
        {"resampler": "residual-bernoulli", "interaction": "always"},
        {"proposal": "optimal", "interaction": "islands(n=4)", "resampler": "multinomial"},
    ],
    ids=str,
)
def test_the_options_of_filter_with_missing_rows(method, options):
    y = np.array([2, np.nan, np.nan, 2.2, 2.8, np.nan])
    runs = estimates(problems.short().model, y, method, 100, 300, **options)
    oracles.assert_unbiased(runs.log_likelihood, oracles.ar1(y, 0.8, 0.6, 1).log_likelihood)


def moving_support():
    model = Sketch(transition=lambda x, step: Uniform(x - 1, x + 1))
    grid, y = np.linspace(-8, 10, 1000), [0.5, 2, 3, 1.5]  # no point is at an end of a support
    laws = stats.norm(), lambda x: stats.uniform(x - 1, 2), stats.norm
    return model, y, oracles.on_grid(y, grid, *laws)


def unit_interval():
    model = Sketch(
        initial=lambda step: Beta(2.0, 2.0),
        transition=lambda x, step: Beta(2 + 8 * x, 10 - 8 * x),
        observation=lambda x, step: Normal(np.sqrt(x * (1 - x)) + x, 0.2),
    )
    grid, y = np.linspace(0.001, 0.999, 500), [0.3, 0.8, 1.2, 1.0]
    laws = (
        stats.beta(2, 2),
        lambda x: stats.beta(2 + 8 * x, 10 - 8 * x),
        lambda x: stats.norm(np.sqrt(x * (1 - x)) + x, 0.2),
    )
    return model, y, oracles.on_grid(y, grid, *laws)


def counts():
    model = Sketch(
        initial=lambda step: Poisson(3.0), transition=lambda x, step: Poisson(1 + 0.8 * x)
    )
    values, y = np.arange(60), np.array([3.0, 6, 9, 5])
    moves = stats.poisson.pmf(values, 1 + 0.8 * values[:, None])
    emissions = stats.norm.pdf(y[:, None], values)
    return (
        model,
        y,
        oracles.forward_backward(values, stats.poisson.pmf(values, 3), moves, emissions),
    )


@pytest.mark.parametrize("problem", [moving_support, unit_interval, counts])
@pytest.mark.parametrize("method", ["segmented(segments=2)", "two-filter"])
def test_the_pilot_covers_awkward_supports(problem, method):
    model, y, exact = problem()
    runs = estimates(model, y, method, replicates=60, n_particles=1500)
    oracles.assert_unbiased(runs.log_likelihood, exact.log_likelihood)


@pytest.mark.parametrize("method", ["segmented(segments=5)", "two-filter(priors='pilot')"])
def test_standard_error_is_the_spread(method):
    model, data, _ = problems.nile()
    runs = estimates(model, data[:40], method, replicates=150, n_particles=1000)
    claimed = np.sqrt((runs.log_likelihood_mcse**2).mean())
    # The spread of 150 replicates is itself uncertain by 6%.
    assert (claimed / runs.log_likelihood.std()).item() == pytest.approx(1, abs=0.25)


def test_kalman_priors_leave_the_backward_weights_equal():
    result = smckit.smooth(*problems.trend()[:2], method="two-filter", n_particles=200, seed=0)
    np.testing.assert_allclose(result.backward_ess[1:], 200)
    assert result.forward_ess.min() < 150


def test_a_first_proposal_finds_what_the_start_would_miss():
    model, y = smckit.create("model", "ar1", a=0.5, state_sd=1, noise_sd=0.02), [np.nan, 2.0]
    plain, guided = (
        smckit.log_likelihood(model, y, method=smoother("segmented", start="prior", **more), seed=0)
        for more in ({}, {"first_proposal": lambda step: Normal(step.y, 0.03)})
    )
    exact = oracles.ar1(y, 0.5, 1, 0.02).log_likelihood
    oracles.assert_close(guided.log_likelihood, exact, guided.log_likelihood_mcse)
    assert guided.log_likelihood_mcse < 0.3 * plain.log_likelihood_mcse


def test_all_pairs_are_weighed_once_and_in_parts(monkeypatch):
    pairs = []
    model = Sketch(transition=lambda x, step: pairs.append(x.size) or Normal(x, 1.0))
    options = {"method": "two-filter(estimate='quadratic')", "n_particles": 300, "seed": 0}
    whole = smckit.smooth(model, [1.0, 2.0], **options)
    assert 300**2 < sum(pairs) < 1.2 * 300**2
    monkeypatch.setattr("smckit_plugins.two_filter._meeting._PAIRS_AT_ONCE", 10_000)
    parts = smckit.smooth(model, [1.0, 2.0], **options)
    for name in ("estimate", "mcse", "log_likelihood", "log_likelihood_mcse"):
        np.testing.assert_allclose(parts[name], whole[name], rtol=1e-5)

"""What a smoother cannot vouch for is marked, and what it can is covered by its error bar."""

import functools

import numpy as np
import pytest
from scipy import stats

import smckit
from smckit.distributions import Normal, StudentT
from tests import oracles
from tests.sketches import WALK, Sketch
from tests.smckit_plugins.smoothing import problems

JUMPS = {"jump": lambda x_previous, x, step: (x - x_previous) ** 2}


def runs_of(model, y, replicates, **options):
    return smckit.sweep(smckit.smooth, model, y, replicates=replicates, seed=0, **options)


def wrong_yet_reliable(runs, exact):
    return ((abs(runs.estimate - exact) > 5 * runs.mcse) & runs.reliable).mean().item()


@pytest.mark.parametrize("at", [39, pytest.param(45, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "method", ["segmented(segments=20)", "two-filter(priors='pilot')", "ffbsi"]
)
def test_flags_outlast_a_collapse(method, at):
    model = smckit.create("model", "ar1", a=0.98, state_sd=0.15, noise_sd=1)
    y = smckit.simulate(model, 200, seed=0).observation.to_numpy().copy()
    y[at] += 20
    runs = runs_of(model, y, 2, method=method)
    assert wrong_yet_reliable(runs, oracles.ar1(y, 0.98, 0.15, 1).smoothed) < 0.01
    assert not runs.reliable[:, at - 3 : at + 8].any()
    assert runs.reliable[:, -60:].mean() > 0.4


def test_an_approximate_linear_observation_does_not_choose_the_priors():
    model = Sketch(
        initial=lambda step: Normal(0.0, 0.7),
        transition=lambda x, step: Normal(0.9 * x, 0.3),
        observation=lambda x, step: StudentT(3, x, 0.5),
        linear_observation=lambda step: (1.0, 1.0),
    )
    y = [0.1, -0.3, 15.0, 0.2, 0.4]
    laws = stats.norm(0, 0.7), lambda x: stats.norm(0.9 * x, 0.3), lambda x: stats.t(3, x, 0.5)
    exact = oracles.on_grid(y, np.linspace(-4, 4, 400), *laws)
    result = smckit.smooth(model, y, method="two-filter", seed=0)
    oracles.assert_close(result.estimate, exact.smoothed, result.mcse)


def test_a_total_over_paths_that_have_merged_is_marked():
    model, y, _ = problems.nile()
    long = np.tile(y.to_numpy().ravel(), 6)
    for method, trusted in {"path": False, "segmented": True}.items():
        result = smckit.smooth(model, long, method=method, path_quantities=JUMPS, seed=0)
        assert result.total_reliable.item() == trusted
    assert smckit.smooth(model, y[:10], method="path", path_quantities=JUMPS).total_reliable


def test_too_short_a_lag_is_marked():
    model, y, _ = problems.volatility()
    with pytest.warns(smckit.ReliabilityWarning, match="lag may be shorter"):
        short = smckit.smooth(model, y, method="fixed-lag", n_particles=10_000, seed=0)
    assert short.reliable[:-10].mean() < 0.05
    long = smckit.smooth(model, y, method="fixed-lag(lag=60)", n_particles=10_000, seed=0)
    assert long.reliable.mean() > 0.6


def test_a_variance_estimator_is_used_or_refused():
    smooth = functools.partial(
        smckit.smooth, *problems.short()[:2], seed=0, interaction="always", resampler="multinomial"
    )
    with pytest.raises(smckit.OptionError, match=r"of its own.*gilks-berzuini.*ffbsi"):
        smooth(method="segmented", variance="gilks-berzuini")
    assert smooth(variance="chan-lai").method == "ffbsi"
    for method in ("ffbsi", "two-filter"):
        near, far = (smooth(method=method, variance=f"fixed-lag(lag={lag})") for lag in (0, 6))
        assert far.mcse[-1] > 1.05 * near.mcse[-1]


def test_a_plugin_that_gives_no_verdict_is_not_trusted():
    class Silent:
        path_quantities = True

        def smooth(self, task):
            estimates = task.estimates()
            for step in task.steps():
                task.summarise(estimates, step, np.full(5, 0.2), np.arange(5.0)[None])
            estimates.total = np.zeros(1)
            return estimates

    result = smckit.smooth(WALK, [1, 2], method=Silent(), n_particles=5, path_quantities=JUMPS)
    assert not result.reliable.any()
    assert not result.total_reliable.any()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["segmented", "ffbsi", "two-filter"])
def test_error_bars_of_means_and_quantiles_on_the_nile(method):
    model, y, exact = problems.nile()
    runs = runs_of(model, y, 25, method=method, quantiles=[0.2, 0.7])
    quantiles = stats.norm.ppf([0.2, 0.7], exact.smoothed[..., None], exact.smoothed_sd[..., None])
    for z in (
        (runs.estimate - exact.smoothed) / runs.mcse,
        (runs.quantiles - quantiles) / runs.quantiles_mcse,
    ):
        misses = (abs(z.to_numpy()) > 1.96).reshape(25, -1).mean(axis=1)
        assert 0.03 - 3 * stats.sem(misses) < misses.mean() < 0.08 + 3 * stats.sem(misses)

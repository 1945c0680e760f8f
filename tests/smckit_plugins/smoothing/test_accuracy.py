"""Smoothed estimates and their error bars, against exact answers."""

import numpy as np
import pytest

import smckit
from tests import oracles
from tests.smckit_plugins.smoothing import problems

PAIRS = {"product": lambda x_previous, x, step: x_previous * x, "time": lambda a, b, s: s.index}
SOME_SLOW = [problems.nile, *(pytest.param(p, marks=pytest.mark.slow) for p in problems.FIVE[1:])]


def replicated(problem, replicates, **options):
    return smckit.sweep(smckit.smooth, *problem[:2], replicates=replicates, seed=0, **options)


def assert_agrees(runs, exact):
    """The replicates' mean is the exact one, but for their noise and a bias of order 1/N."""
    error = (runs.estimate.to_numpy() - exact.smoothed) / exact.smoothed_sd
    noise, freedom = error.var(axis=0, ddof=1) / len(error), len(error) - 1
    assert noise.mean() < 0.01, "too noisy to tell"
    # Each step gives a Student's t, and neighbouring steps are correlated.
    assert np.mean(error.mean(axis=0) ** 2 / noise) < 3 * freedom / (freedom - 2)
    assert np.mean(runs.sd.to_numpy() / exact.smoothed_sd) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("problem", SOME_SLOW)
def test_default_smoother_is_right_and_so_are_its_error_bars(problem):
    runs, exact = replicated(problem(), 40), problem().exact
    assert_agrees(runs, exact)
    misses = (abs(runs.estimate - exact.smoothed) > 1.96 * runs.mcse).mean(["time", "quantity"])
    noise = misses.std() / np.sqrt(len(misses))  # about half a point
    assert 0.03 - 2 * noise <= misses.mean() <= 0.08 + 2 * noise
    oracles.assert_mean(np.exp(runs.log_likelihood - exact.log_likelihood), 1)


@pytest.mark.parametrize("problem", SOME_SLOW)
@pytest.mark.parametrize("method", ["ffbsi", "two-filter"])
def test_the_other_smoothers_with_a_density_are_right(problem, method):
    runs = replicated(problem(), 12, method=method)  # with fewer, t² has too heavy a tail
    assert_agrees(runs, problem().exact)
    assert (runs.mcse > 0).mean() > 0.99


@pytest.mark.parametrize(
    "method",
    [
        "segmented(segments=2)",
        "segmented(segments=4, junction='exact')",
        "ffbsi",
        "two-filter",
        "two-filter(estimate='quadratic')",
        "path",
        "fixed-lag",
    ],
)
def test_a_transition_matrix_is_read_by_rows(method):
    case = problems.Problem(problems.hmm().model, [0, 1, 1, 0], None)
    runs = replicated(case, 30, method=method)
    oracles.assert_mean(runs.estimate[..., 0], [0.490347, 0.632432, 0.567568, 0.221622])
    oracles.assert_mean(np.exp(runs.log_likelihood + 3.248047), 1)


def test_the_nile_around_the_dam():
    result = smckit.smooth(*problems.nile()[:2], n_particles=10_000, seed=0)
    dam = result.sel(quantity="level", time=[1898, 1899])
    oracles.assert_close(dam.estimate, [999.57, 950.96], dam.mcse)
    oracles.assert_close(result.log_likelihood, -639.7117, result.log_likelihood_mcse)


@pytest.mark.parametrize(
    "method",
    [
        "path",
        "ffbsi",
        "segmented(segments=5)",
        pytest.param("segmented(segments=15)", marks=pytest.mark.slow),
    ],
)
def test_totals_of_path_quantities(method):
    model, y = problems.short().model, np.tile([2, -1, np.nan, 0.5, 1.5], 3)
    exact = oracles.ar1(y, 0.8, 0.6, 1)
    means = exact.smoothed[:, 0]
    total = (exact.smoothed_autocov[:-1, 0, 0] + means[:-1] * means[1:]).sum()
    runs = smckit.sweep(
        smckit.smooth, model, y, method=method, path_quantities=PAIRS, replicates=100, seed=0
    )
    product = runs.sel(path_quantity="product")
    oracles.assert_mean(product.total, total)
    np.testing.assert_allclose(runs.total.sel(path_quantity="time"), sum(range(15)), rtol=1e-5)
    # The spread of 100 replicates is itself uncertain by 7%.
    claimed = np.sqrt((product.total_mcse**2).mean())
    assert (claimed / product.total.std()).item() == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize(("method", "lag"), [("fixed-lag(lag=3)", 3), ("path", 20)])
def test_tracing_smoothers_cover_their_targets(method, lag):
    model, y = problems.short().model, np.tile(problems.short().data, 3)
    exact = [oracles.ar1(y[: t + lag + 1], 0.8, 0.6, 1).smoothed[t] for t in range(18)]
    runs = smckit.sweep(smckit.smooth, model, y, method=method, replicates=150, seed=0)
    oracles.assert_mean(runs.estimate, exact)
    assert 0.03 <= (abs(runs.estimate - np.array(exact)) > 1.96 * runs.mcse).mean() <= 0.09


def test_no_lag_is_the_filter():
    model, data, _ = problems.nile()
    smoothed = smckit.smooth(model, data, method="fixed-lag(lag=0)", seed=3)
    filtered = smckit.filter(model, data, seed=3)
    np.testing.assert_allclose(smoothed.estimate, filtered.estimate)
    np.testing.assert_allclose(smoothed.mcse, filtered.mcse)


def test_collapsed_paths_are_marked():
    model, data, _ = problems.nile()
    with pytest.warns(smckit.ReliabilityWarning) as heard:
        result = smckit.smooth(model, data, method="path", n_particles=200, seed=0)
    assert len(heard) == 1
    assert not result.reliable[0, 0]


def test_ffbsi_returns_paths_with_the_joint_law():
    model, y, exact = problems.short()
    result = smckit.smooth(model, y, method="ffbsi(paths=True)", n_particles=20_000, seed=0)
    paths = result.paths.isel(quantity=0).to_numpy()
    np.testing.assert_allclose(paths.mean(axis=1), result.estimate[:, 0])
    # The paths share a filter, and are worth about a tenth as many independent ones.
    oracles.assert_close(np.cov(paths).diagonal(1), exact.smoothed_autocov[:-1, 0, 0], 0.008)
    assert smckit.smooth(model, y, method="ffbsi(paths=7)").paths.shape == (6, 1, 7)
    with pytest.raises(smckit.OptionError, match="cannot return 2,000"):
        smckit.smooth(model, y, method="ffbsi(paths=2000)")

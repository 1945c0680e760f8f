"""Every smoother takes what `filter` takes, and refuses what it cannot do with a reason."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import smckit
from smckit.distributions import Normal, Uniform
from tests import oracles
from tests.sketches import WALK, Sketch
from tests.smckit_plugins.smoothing import problems

METHODS = ["segmented(segments=3)", "two-filter", "ffbsi", "path", "fixed-lag"]
WITH_DENSITY = METHODS[:3]


def assert_smooths(exact, model, data, **options):
    runs = smckit.sweep(smckit.smooth, model, data, replicates=20, seed=0, **options)
    oracles.assert_mean(runs.estimate[..., :1], exact)
    return runs


@pytest.mark.parametrize("method", METHODS)
def test_inputs_times_quantities_and_quantiles(method):
    model = Sketch(transition=lambda x, step: Normal(x + step.inputs["speed"] * step.dt, 1.0))
    y, drift = np.array([1, 2, np.nan, 3]), np.array([0, 10, 210, 207])
    data = pd.Series(y + drift, index=[0, 1, 3, 6])
    exact = oracles.local_level(y)
    runs = assert_smooths(
        exact.smoothed + drift[:, None],
        *(model, data),
        method=method,
        inputs={"speed": [0, 10, 100, -1]},
        quantities={"square": lambda x, step: (x - drift[step.index]) ** 2},
        quantiles=[0.2],
    )
    means, sds = exact.smoothed[:, 0], exact.smoothed_sd[:, 0]
    oracles.assert_mean(runs.estimate.sel(quantity="square"), means**2 + sds**2)
    oracles.assert_mean(runs.quantiles[..., 0, 0], stats.norm.ppf(0.2, means + drift, sds))


@pytest.mark.parametrize("method", METHODS)
def test_partly_missing_rows_with_a_guided_proposal(method):
    matrices = {
        "F": 1,
        "Q": 1,
        "H": [[1], [1]],
        "R": np.eye(2),
        "initial_mean": 0,
        "initial_cov": 1,
    }
    y = [[1, np.nan], [np.nan, 2], [3, 3]]
    model = smckit.create("model", "linear-gaussian", **matrices)
    exact = oracles.kalman(y, **matrices).smoothed
    assert_smooths(
        exact, model, y, method=method, proposal="optimal", resampler="residual-bernoulli"
    )


@pytest.mark.parametrize("method", ["segmented", *METHODS[1:]])
def test_one_step_and_no_observations(method):
    assert_smooths(0.5, WALK, [1.0], method=method)
    assert_smooths(0.0, WALK, [np.nan] * 3, method=method)


@pytest.mark.parametrize("method", METHODS)
def test_result_is_saved_and_repeated_from_its_attrs(method, tmp_path):
    data = pd.Series([1.0, 2, 3], pd.date_range("2021-03-27", periods=3, tz="Europe/Oslo"))
    result = smckit.smooth(WALK, data, method=method)
    result.to_netcdf(tmp_path / "result.nc")
    stored = xr.load_dataset(tmp_path / "result.nc")
    xr.testing.assert_identical(stored, result)
    options = {"method": stored.method, "seed": int(stored.attrs["seed"])}
    xr.testing.assert_identical(smckit.smooth(stored.model, data, **options), result)


@pytest.mark.parametrize("method", METHODS)
def test_what_is_reported_does_not_change_the_particles(method):
    model, y, _ = problems.short()
    plain = smckit.smooth(model, y, method=method, seed=0, variance=None)
    more = {"quantities": {"twice": lambda x, step: 2 * x}, "quantiles": [0.5]}
    full = smckit.smooth(model, y, method=method, seed=0, **more)
    np.testing.assert_array_equal(plain.estimate[:, 0], full.estimate[:, 0])
    assert "mcse" not in plain


@pytest.mark.parametrize("method", WITH_DENSITY)
def test_a_simulator_is_sent_to_the_methods_that_need_no_density(method):
    def transition(x, step):
        return SimpleNamespace(sample=lambda rng, n: x + rng.normal(size=n))

    for model in (Sketch(transition=transition), "bearings-only"):
        with pytest.raises(smckit.ModelError, match=r"transition density.*fixed-lag,.* path"):
            smckit.smooth(model, [1.0, 2, 3], method=method)
    exact = oracles.local_level([1, 2, 3]).smoothed
    assert_smooths(exact, Sketch(transition=transition), [1, 2, 3], method="path")


@pytest.mark.parametrize("method", METHODS)
def test_a_rao_blackwellised_quantity_is_refused(method):
    with pytest.raises(smckit.ModelError, match=r"`filter`|transition density"):
        smckit.smooth("mean-shift", [1.0, 2, 3], method=method)


def test_a_junction_that_no_pair_can_cross():
    model = Sketch(transition=lambda x, step: Uniform(x - 1, x + 1))
    method = smckit.create("smoother", "segmented", segments=2, start=Normal(50.0, 1.0))
    data = pd.Series(np.zeros(4), index=[2001, 2002, 2003, 2004])
    with pytest.raises(smckit.FilterError, match=r"segment 1.*2003.*more particles") as caught:
        smckit.smooth(model, data, method=method)
    assert (caught.value.index, caught.value.time) == (2, 2003)
    far = {"priors": Normal(50.0, 1.0), "backward": lambda x, step: Normal(50.0, 0.1)}
    with pytest.raises(smckit.FilterError, match=r"two filters.*more particles"):
        smckit.smooth(model, data, method=smckit.create("smoother", "two-filter", **far))


def test_segments_of_unequal_length_are_tabled():
    model, data, _ = problems.nile()
    result = smckit.log_likelihood(model, data, method="segmented(segments=[20, 30, 50])", seed=0)
    assert result.segment_start.to_numpy().tolist() == [1871, 1891, 1921]
    assert result.segment_share.sum().item() == pytest.approx(1)
    assert result.segment_share.argmax("segment") == 1  # it holds the fall of 1899


def test_default_segments_are_short_for_smoothing_and_long_for_the_likelihood():
    model, data, _ = problems.volatility()
    assert smckit.smooth(model, data, n_particles=50).segment.size >= 8
    assert smckit.log_likelihood(model, data, method="segmented").segment.size == 2


def test_allocation_sends_the_same_total_to_where_the_target_is():
    model, data, exact = problems.nile()
    method = "segmented(segments=10, allocate=('level', 1925))"
    result = smckit.smooth(model, data, method=method, seed=0)
    even = smckit.smooth(model, data, method="segmented(segments=10)", seed=0)
    assert result.segment_particles.sum() == 10 * 1000
    assert result.segment_particles.argmax("segment") == 5
    assert result.mcse[54, 0] < 0.7 * even.mcse[54, 0]
    oracles.assert_close(result.estimate[54], exact.smoothed[54], result.mcse[54])


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ("segmented(segments=0)", "segments"),
        ("segmented(segments=2.5)", "segments"),
        ("segmented(segments=7)", "6 steps cannot be cut into 7"),
        ("segmented(segments=[2, 2])", "add up to 4"),
        ("segmented(start='pilto')", "'pilot'"),
        ("segmented(junction='full')", "'exact'"),
        ("segmented(allocate='level')", "pair"),
        ("segmented(allocate=('y', 2))", "quantities are"),
        ("segmented(allocate=('x', 99))", "time 99"),
        ("two-filter(meet=6)", "from 0 to 5"),
        ("two-filter(meet=-1)", "meet"),
        ("two-filter(estimate='cubic')", "'quadratic'"),
        ("two-filter(bridge=3)", "function"),
        ("fixed-lag(lag=-1)", "lag"),
        ("ffbsi(moves=0)", "moves"),
        ("ffbsi(every=0)", "every"),
        ("segmented(first_proposal='pilot')", "first_proposal must be a distribution"),
        ("segment", "Did you mean 'segmented'"),
    ],
)
def test_bad_options(method, message):
    with pytest.raises(smckit.OptionError, match=message):
        smckit.smooth(Sketch(), np.zeros(6), method=method)


def test_requests_that_a_method_cannot_meet():
    with pytest.raises(smckit.OptionError, match=r"ffbsi,.* path, segmented"):
        smckit.smooth(WALK, [1, 2], method="two-filter", path_quantities={"a": lambda a, b, s: a})
    with pytest.raises(smckit.OptionError, match=r"filter,.* segmented, two-filter"):
        smckit.log_likelihood(WALK, [1, 2], method="ffbsi")
    with pytest.raises(smckit.ModelError, match="priors='pilot'"):
        smckit.smooth("stochastic-volatility", [1, 2], method="two-filter(priors='kalman')")


@pytest.mark.parametrize("method", [*WITH_DENSITY, "fixed-lag(lag=100000)"])
def test_what_cannot_fit_is_refused_before_the_start(method):
    with pytest.raises(smckit.OptionError, match="memory"):
        smckit.smooth(WALK, np.zeros(10**6), method=method, n_particles=10**7)


def test_paths_that_cannot_fit_are_refused_early(monkeypatch):
    monkeypatch.setattr("smckit._base._memory._memory", lambda: 2e7)
    seen = []
    model = Sketch(observation=lambda x, step: seen.append(step.index) or Normal(x, 1.0))
    with pytest.raises(smckit.OptionError, match=r"paths.*memory"):
        smckit.smooth(model, np.zeros(10**5), method="path", n_particles=10**4, interaction="never")
    assert max(seen) < 100


@pytest.mark.parametrize("call", [smckit.smooth, smckit.log_likelihood])
def test_all_pairs_of_too_many_particles_are_refused(call):
    with pytest.raises(smckit.OptionError, match="estimate='linear'"):
        call(WALK, [1, 2, 3], method="two-filter(estimate='quadratic')", n_particles=10**6)

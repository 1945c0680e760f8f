"""Plots show the result's own numbers."""

import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import dates, pyplot

import smckit

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def result_of(time=None, n=6):
    """A level that follows the data and a slope that does not."""
    level = 100.0 + 10 * np.arange(n)
    estimate = np.c_[level, np.zeros(n)]
    over = ("time", "quantity")
    return xr.Dataset(
        {
            "estimate": (over, estimate),
            "sd": (over, np.full((n, 2), 5.0)),
            "mcse": (over, np.full((n, 2), 0.5)),
            "reliable": (over, np.c_[np.arange(n) != 2, np.ones(n, bool)]),
            "ess": ("time", np.full(n, 400.0)),
            "observation": ("time", level + 1),
        },
        {"time": np.arange(n) if time is None else time, "quantity": ["level", "slope"]},
    )


def drawn(axes):
    return {artist.get_label(): artist for artist in [*axes.lines, *axes.collections]}


def extent(band):
    heights = band.get_paths()[0].vertices[:, 1]
    return heights.min(), heights.max()


def test_estimates_bands_data_and_diagnostics():
    result = result_of().assign(segment_start=("segment", [0, 2, 5]))
    level, slope, ess = map(drawn, smckit.plot(result).axes)
    np.testing.assert_array_equal(level["estimate"].get_ydata(), result["estimate"][:, 0])
    assert extent(level["posterior, ±1.96 sd"]) == pytest.approx((90.2, 159.8))
    assert extent(level["Monte Carlo, ±1.96 mcse"]) == pytest.approx((99.02, 150.98))
    np.testing.assert_array_equal(level["data"].get_ydata(), result["observation"])
    assert list(level["unreliable mcse"].get_xdata()) == [2]
    assert not {"data", "unreliable mcse"} & slope.keys()
    assert [line[0, 0] for line in ess["segment border"].get_segments()] == [1.5, 4.5]


def test_the_band_is_the_outermost_quantiles():
    result = result_of().assign_coords(probability=[0.9, 0.1, 0.5])
    result["quantiles"] = result["estimate"] + 10 * result["probability"]
    band = drawn(smckit.plot(result).axes[0])["posterior, 10–90%"]
    assert extent(band) == pytest.approx((101, 159))


@pytest.mark.parametrize(
    ("options", "panels", "home"),
    [
        ({"quantities": "slope"}, ["slope", "data", "ESS"], ["data"]),
        ({"data": "slope"}, ["level", "slope", "ESS"], ["slope"]),
        ({"data": False}, ["level", "slope", "ESS"], []),
    ],
)
def test_where_the_data_go(options, panels, home):
    figure = smckit.plot(result_of(), **options)
    assert [axes.get_ylabel() for axes in figure.axes] == panels
    assert [axes.get_ylabel() for axes in figure.axes if "data" in drawn(axes)] == home


@pytest.mark.parametrize(
    "time",
    [pd.date_range("2021", periods=3), pd.to_timedelta([1, 2, 4], "h"), list("abc"), [0.5]],
    ids=["dates", "durations", "names", "one step"],
)
def test_every_kind_of_time_is_drawn_in_view(time):
    result = result_of(time, len(time)).sel(quantity=["level"]).assign_coords(quantity=["$a_$"])
    figure = smckit.plot(result)
    figure.draw_without_rendering()
    left, right = figure.axes[0].get_xlim()
    x = drawn(figure.axes[0])["estimate"].get_xdata()
    assert len(x) == len(time)
    assert left < x.min() <= x.max() < right < left + 10


def test_a_long_series_is_thinned_but_keeps_its_extremes():
    result = result_of(n=100_000)
    result["estimate"][54_321, 1] = 7.0
    y = drawn(smckit.plot(result, quantities="slope").axes[0])["estimate"].get_ydata()
    assert len(y) < 20_000
    assert y.max() == 7


def test_real_simulations_filters_and_forecasts():
    made = smckit.simulate("local-level", 30, seed=1)
    assert drawn(smckit.plot(made).axes[0]).keys() == {"state", "data"}
    online = smckit.Filter("local-level", n_particles=200, seed=1)
    result, ahead = online.update(made["observation"]), online.forecast(3)
    line = drawn(smckit.plot(result, forecast=ahead).axes[0])["forecast"]
    assert list(line.get_xdata()) == [30, 31, 32]
    assert [axes.get_ylabel() for axes in smckit.plot(ahead).axes] == ["level", "observation"]


@pytest.mark.parametrize(
    "time", [range(9), list("abcdefghi"), pd.date_range("2021", periods=9, tz="Asia/Tokyo")]
)
def test_a_real_smoothers_borders(time):
    data, method = pd.Series(np.zeros(9), time), "segmented(segments=[2, 4, 3])"
    level = drawn(smckit.plot(smckit.smooth("ar1", data, method=method, seed=1)).axes[0])
    borders = np.array([line[0, 0] for line in level["segment border"].get_segments()])
    assert borders - level["estimate"].get_xdata()[0] == pytest.approx([1.5, 5.5])


def test_a_thin_monte_carlo_band_is_magnified():
    (strip,) = smckit.plot(result_of()).axes[0].child_axes
    assert extent(strip.collections[0]) == strip.get_ylim() == pytest.approx((-0.98, 0.98))
    wide = result_of().assign(mcse=lambda result: result["sd"])
    assert not smckit.plot(wide).axes[0].child_axes


@pytest.mark.parametrize(
    ("own", "span", "z"), [(None, "5–95%", 1.645), ([0.25, 0.75], "25–75%", 0.674)]
)
def test_a_forecasts_band_has_the_filters_level(own, span, z):
    online = smckit.Filter("local-level", n_particles=20_000, seed=1, quantiles=own)
    result, ahead = online.update([0.0]), online.forecast(1, quantiles=[0.05, 0.95])
    bands = drawn(smckit.plot(result, forecast=ahead).axes[0])
    for law, sd in {"posterior": 0.5**0.5, "forecast": 1.5**0.5}.items():
        from_sd = (law == "posterior") == (own is None)
        label = f"{law}, {span}{' if normal' * from_sd}"
        assert extent(bands[label]) == pytest.approx((-z * sd, z * sd), abs=0.1)


def test_starts_that_agree_are_drawn_together():
    result = xr.Dataset(
        {
            "trace": (("start", "iteration", "parameter"), [[[1], [5]], [[9], [5 + 1e-9]]]),
            "start_estimate": (("start", "parameter"), [[5], [5 + 1e-9]]),
            "start_log_likelihood": ("start", [-3, -3 - 1e-9]),
            "start_log_likelihood_mcse": ("start", [0.0, 0.0]),
            "estimate": ("parameter", [5.0]),
        },
        {"parameter": ["a"]},
    )
    ends = smckit.plot(result).axes[1]
    assert np.ptp(ends.get_xlim()) >= 1
    assert np.ptp(ends.get_ylim()) >= 8


def test_an_angle_wraps_without_crossing_its_panel():
    result = result_of().assign_coords(is_angle=("quantity", [False, True]))
    result["estimate"][:, 1] = [2.5, 3.0, -3.0, -2.5, 3.1, 2.0]
    y = drawn(smckit.plot(result).axes[1])["estimate"].get_ydata()
    assert np.isnan(y).sum() == 2
    assert np.nanmax(abs(np.diff(y))) < 1.2
    assert np.nanmax(abs(y)) == pytest.approx(np.pi)


def test_zoned_dates_are_drawn_in_local_time():
    data = pd.Series([0.0, 1.0], pd.date_range("2021-05-01", periods=2, tz="Asia/Tokyo"))
    for result in (data, smckit.Panel({"a": data, "b": data[1:]})):
        panels = smckit.plot(smckit.filter("ar1", result)).axes
        assert panels[1].get_xlabel() == "time (Asia/Tokyo)"
        assert drawn(panels[0])["estimate"].get_xdata()[0] == dates.datestr2num("2021-05-01")


def test_each_series_of_a_panel_is_drawn_at_its_own_times():
    panel = smckit.Panel({"a": pd.Series([0.0, 1], [1, 3]), "b": pd.Series([0.0, 1], [2, 5])})
    figure = smckit.plot(smckit.filter("ar1", panel))
    lines = {a.get_suptitle(): drawn(a.axes[0])["estimate"].get_xdata() for a in figure.subfigs}
    assert {label: list(x) for label, x in lines.items()} == {"a": [1, 3], "b": [2, 5]}


def test_paths_have_a_median_and_a_band_before_and_after_the_data():
    result = smckit.trajectories("ar1", [0.5, 1.0], draws=40, ahead=2, n_particles=50)
    state, observation = map(drawn, smckit.plot(result).axes)
    median = result["state"].median("draw")[:, 0]
    np.testing.assert_allclose(state["median"].get_ydata(), median[:2])
    np.testing.assert_allclose(state["forecast, median"].get_ydata(), median[1:])
    assert list(observation["data"].get_ydata()[:2]) == [0.5, 1.0]
    few = smckit.plot(smckit.simulate("ar1", 5, replicates=3))
    assert [len(axes.lines) for axes in few.axes] == [3, 3]


def test_a_diagnosis_marks_the_rows_outside_their_band():
    result = smckit.diagnose("ar1(a=0)", [0.1, np.nan, -0.2, 5.0, 0.3], seed=1)
    rows, histogram, _ = smckit.plot(result).axes
    assert np.flatnonzero(np.isfinite(drawn(rows)["outside"].get_ydata())).tolist() == [3]
    assert [bar.get_height() for bar in histogram.containers[0]] == [0, 0, 3, 0, 1]


def test_a_fit_has_a_trace_for_each_chain():
    draws = np.random.default_rng(1).normal(size=(2, 50))
    fitted = xr.Dataset({"phi": (("chain", "draw"), draws), "acceptance": ("chain", [0.2, 0.3])})
    trace, histogram = smckit.plot(fitted).axes
    np.testing.assert_array_equal([line.get_ydata() for line in trace.lines], draws)
    assert [steps.get_data().values.sum() for steps in histogram.patches] == [50, 50]


@pytest.mark.parametrize(
    ("result", "options", "message"),
    [
        (result_of(), {"quantities": "levl"}, "Did you mean 'level'"),
        (result_of().expand_dims(replicate=2), {}, r"isel\(replicate=0\)"),
        (xr.Dataset({"log_likelihood": -1.0}), {}, "needs the Dataset from"),
        ([1, 2], {}, "needs the Dataset from"),
    ],
)
def test_what_cannot_be_drawn_is_explained(result, options, message):
    with pytest.raises(smckit.OptionError, match=message):
        smckit.plot(result, **options)
    assert not pyplot.get_fignums()


def test_without_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        smckit.plot(result_of())

"""`maximize` and `profile` against exact likelihoods, with their warnings and errors."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
import xarray as xr

import smckit
from smckit._api._profile._interval import interval
from smckit.distributions import Normal, Poisson, Uniform
from tests.api.fit.problems import BOX, LEVEL, Mean, exact, exact_profile, flow, panel
from tests.oracles import assert_close

Y = [2.5, 1.0, 3.5, 1.0]  # of mean 2


def quick(model=None, data=Y, call=smckit.maximize, **options):
    defaults = {"bounds": {"a": (-10, 10)}, "seed": 1, "n_particles": 100, "starts": 2}
    return call(model or Mean(), data, **defaults | options)


def profile(model=None, data=Y, parameter="a", **options):
    return quick(model, data, smckit.profile, parameter=parameter, **options)


def doubts(recwarn):
    return [str(w.message) for w in recwarn if w.category is smckit.ReliabilityWarning]


@pytest.mark.parametrize(
    "options",
    [
        {},
        pytest.param({"fitter": "differential-evolution"}, marks=pytest.mark.slow),
        pytest.param({"engine": "numpy", "starts": 2}, marks=pytest.mark.slow),
    ],
)
def test_the_niles_maximum(options, recwarn, tmp_path):
    best = smckit.maximize(LEVEL, flow(), bounds=BOX, seed=1, **options)
    assert not doubts(recwarn)
    assert best.attrs["fitter"] == options.get("fitter", "if2")
    fitted = smckit.with_parameters(LEVEL, best)
    reached = exact(flow(), fitted.level_sd, fitted.noise_sd)
    assert reached > exact_profile([flow()])[0] - 0.1
    assert_close(float(best.log_likelihood), reached, float(best.log_likelihood_mcse))
    assert best.converged
    assert best.log_likelihood_reliable
    assert ((best.trace > 0) & (best.trace < 1000)).all()
    np.testing.assert_array_equal(best.trace.isel(iteration=-1), best.start_estimate)
    best.to_netcdf(tmp_path / "best.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "best.nc"), best)


@pytest.mark.slow
def test_a_panels_maximum():
    best = smckit.maximize(LEVEL, panel(), bounds=BOX, per_series=["noise_sd"], seed=1)
    assert best.parameter.values.tolist() == ["level_sd", *(f"noise_sd[{k}]" for k in panel())]
    fitted = smckit.with_parameters(LEVEL, best)
    reached = sum(exact(y, fitted.level_sd, fitted.noise_sd[k]) for k, y in panel().items())
    assert reached > exact_profile(panel().values())[0] - 0.1
    assert_close(float(best.log_likelihood), reached, float(best.log_likelihood_mcse))
    again = smckit.log_likelihood(fitted, panel(), method="kalman")
    assert again.log_likelihood == pytest.approx(reached)


@pytest.mark.slow
@pytest.mark.parametrize("pooled", [False, True])
def test_a_profiles_ends(pooled, recwarn):
    data, own = (panel(), ["noise_sd"]) if pooled else (flow(), [])
    curve = smckit.profile(LEVEL, data, "level_sd", bounds=BOX, per_series=own, starts=2, seed=1)
    assert not doubts(recwarn)
    top, ends = exact_profile(data.values() if pooled else [data])
    assert [curve.lower, curve.upper] == pytest.approx(ends, abs=np.ptp(ends) / 10)
    assert curve.smoothed.max() == pytest.approx(top, abs=0.4)


@pytest.mark.slow
def test_an_exact_likelihood_gives_exact_answers():
    options = {"bounds": BOX, "method": "kalman", "starts": 2, "seed": 1}
    top, ends = exact_profile([y := flow()[:40]])
    best = smckit.maximize(LEVEL, y, **options)
    assert (best.log_likelihood, best.log_likelihood_mcse) == (pytest.approx(top, abs=1e-4), 0)
    curve = smckit.profile(LEVEL, y, "level_sd", **options)
    assert [curve.lower, curve.upper] == pytest.approx(ends, abs=np.ptp(ends) / 100)


def test_noise_in_a_profile_widens_its_interval_enough_to_cover():
    rng, values, covered = np.random.default_rng(1), np.linspace(-3.5, 3.5, 12), []
    for peak in rng.normal(size=150):
        heights = -(values**2) / 2 + rng.normal(0, 1.0, 12)
        found = interval(values + peak, heights, np.full(12, 1.0), 0.95, (-20, 20))
        covered.append((not (found.lower > 0 or found.upper < 0), found.cutoff))
    hits, cutoffs = np.transpose(covered)
    assert hits.mean() > 0.95 - 4 * 0.018
    # By the paper's formula: the slope's variance is 1 / Σ x², and the curvature is 1.
    widening = np.median(cutoffs) / 1.9207 - 1
    assert 0.7 < widening * (values[1:-1] ** 2).sum() < 3


def test_a_slice_at_given_values_and_an_end_that_is_not_reached(tmp_path):
    with pytest.warns(smckit.ReliabilityWarning, match="no upper end"):
        curve = profile(bounds=None, values=np.linspace(0, 2.4, 9), level=0.9)
    assert [curve.estimate, curve.lower] == pytest.approx([2, 2 - 1.6449 / 2], abs=0.01)
    assert np.isnan(curve.upper)
    curve.to_netcdf(tmp_path / "curve.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "curve.nc"), curve)


def test_a_peak_far_sharper_than_the_box(recwarn):
    model = Mean(centre=lambda m, step: 1e4 * (m.a - 3))
    best = quick(model, fitter=Placed(1 / 3.5, 1 / 2.6), engine="numpy")
    assert 1e4 * (best.estimate.item() - 3) == pytest.approx(2, abs=0.1)
    assert not doubts(recwarn)


def test_a_search_that_misses_its_peak_does_not_end_the_interval():
    class Astray:
        def maximize(self, search, climb):
            held = search.models(climb.point)[0].a
            climb.point, climb.progress = search.points([-1 if held > 2.4 else 1]), 1

    # b = 1 fits the last two rows, and b = -1 is a lower peak.
    model = Mean(centre=lambda m, step: [m.a, 5 * m.b**2, m.b][step.index])
    options = {"values": np.linspace(-1, 5, 9), "n_particles": 1, "engine": "numpy"}
    curve = profile(model, [2.0, 5.0, 1.0], bounds={"b": (-3, 3)}, fitter=Astray(), **options)
    assert [curve.lower, curve.upper] == pytest.approx([2 - 1.96, 2 + 1.96], abs=0.05)


def test_an_interval_that_spans_two_peaks_is_warned_of():
    with pytest.warns(smckit.ReliabilityWarning, match="several peaks"):
        profile(Mean(centre=lambda m, step: m.a**2), bounds=None, values=np.linspace(-3, 3, 25))


def test_the_entries_of_a_vector():
    model = Mean(centre=lambda self, step: self.omega[0] + self.omega[1] * step.index)
    best = quick(model, bounds={"omega": ([-5, -3], 5)})
    assert (best.attrs["fitter"], *best.parameter.values) == ("if2", "omega[0]", "omega[1]")
    assert smckit.with_parameters(model, best).omega == pytest.approx((2.3, -0.2), abs=0.1)
    curve = profile(model, parameter="omega[1]", bounds={"omega": (-5, 5)}, values=[-1, 0, 1])
    assert curve.maximizer.values.ravel() == pytest.approx([3.5, 2, 0.5], abs=0.1)
    assert len(smckit.plot(best).axes) == 4
    assert smckit.plot(curve).axes[0].get_xlabel() == "omega[1]"


@pytest.mark.parametrize(
    "centre",
    [
        lambda self, step: self.a if self.a > 0 else 0.0,
        lambda self, step: self.a if step.index < 3 or self.a > -20 else 0.0,
        lambda self, step: np.mean(self.a),
        lambda self, step: math.log(self.a) + 2 - math.log(2),
    ],
)
def test_a_model_that_takes_one_value_at_a_time_gets_the_other_fitter(centre):
    best = quick(Mean(centre=centre), n_particles=30)
    assert best.attrs["fitter"] == "differential-evolution"
    assert best.estimate.item() == pytest.approx(2, abs=0.15)
    with pytest.raises(smckit.OptionError, match="cannot take them"):
        quick(Mean(centre=centre), fitter="if2")


def test_a_constructor_that_derives_values_derives_them_for_each_particle():
    class Doubles(Mean):
        def __init__(self, a=1.0):
            vars(self).update(a=a, twice=2 * a, centre=lambda self, step: self.twice)

    best = quick(Doubles())
    assert (best.attrs["fitter"], best.estimate.item()) == ("if2", pytest.approx(1, abs=0.05))


@pytest.mark.parametrize(
    ("centre", "bounds", "words"),
    [
        (lambda m, step: m.a, {"a": (-3, 1)}, "at a bound as anywhere: a = 1"),
        (lambda m, step: m.a, {"a": (-3, 5), "b": (0, 1)}, "flat along b:"),
        (lambda m, step: m.a + m.b, {"a": (-9, 5), "b": (0.1, 9)}, "flat along a, b:"),
        (lambda m, step: m.a * m.b, {"a": (0, 10), "b": (0, 10)}, "flat along a, b:"),
    ],
)
def test_a_bound_or_a_flat_direction_is_warned_of(centre, bounds, words, recwarn):
    best = quick(Mean(centre=centre), Y * 3, bounds=bounds, fitter="if2(iterations=15)")
    assert len(doubts(recwarn)) == 1
    assert words in doubts(recwarn)[0]
    assert all(low <= best.estimate.sel(parameter=k) <= high for k, (low, high) in bounds.items())


class Placed:
    """Ends each start where it is told to, by the order in which they come."""

    def __init__(self, *ends):
        left = iter(ends)
        self.next = lambda: next(left)

    def maximize(self, search, climb):
        climb.point, climb.progress = search.points([1 / self.next()]), 1


def test_a_start_that_fails_does_not_end_the_others():
    with pytest.warns(smckit.ReliabilityWarning, match="1 of 3 starts failed.*ZeroDivision"):
        best = quick(fitter=Placed(1, 0, 1), starts=3)
    assert np.isnan(best.start_log_likelihood).values.tolist() == [False, True, False]
    assert best.estimate.item() == pytest.approx(2, abs=0.05)
    with pytest.raises(ZeroDivisionError):
        quick(fitter=Placed(0, 0))


def test_starts_on_different_peaks_have_not_converged():
    model = Mean(centre=lambda m, step: m.a**2 + m.a * (step.index == 2))
    with pytest.warns(smckit.ReliabilityWarning, match="Only 1 of 2 starts"):
        best = quick(model, fitter=Placed(-0.7, 0.7))
    assert not best.converged
    assert best.estimate.item() > 0


def test_a_peak_on_the_edge_of_a_cliff():
    @dataclass(frozen=True)
    class Box(Mean):
        def observation(self, x, step):
            return Uniform(x, x + self.a)

    assert 3.5 <= quick(Box(), bounds={"a": (0, 20)}).estimate.item() < 3.7


@pytest.mark.parametrize("fitter", ["if2(iterations=2)", "differential-evolution"])
def test_a_likelihood_that_is_zero_throughout_the_box(fitter):
    @dataclass(frozen=True)
    class Counts(Mean):
        def observation(self, x, step):
            return Poisson(x + self.a)

    with pytest.raises(smckit.ModelError, match="zero wherever the search looked"):
        quick(Counts(), [-1.0], bounds={"a": (1, 2)}, fitter=fitter)


@pytest.mark.slow
def test_workers_change_no_bit():
    options = {"bounds": BOX, "starts": 3, "fitter": "if2(iterations=4)"}
    alone = quick(LEVEL, flow()[:20], **options)
    xr.testing.assert_identical(quick(LEVEL, flow()[:20], n_jobs=2, **options), alone)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"bounds": {}}, "must map parameters"),
        ({"bounds": {"omga": (0, 1)}}, "Did you mean 'omega'"),
        ({"bounds": {"a": (1, 1)}}, "box is empty"),
        ({"bounds": {"a": (0, math.inf)}}, "finite"),
        ({"bounds": {"a": Normal()}}, "pair"),
        ({"bounds": {"omega": ([0, 0, 0], 1)}}, r"of shape \(2,\)"),
        ({"bounds": {"omega": (0, 1), "omega[1]": (0, 1)}}, "named twice"),
        ({"per_series": "a"}, "needs a smckit.Panel"),
        ({"data": smckit.Panel({"x": Y}), "per_series": ["b"]}, "not being fitted"),
        ({"fitter": "pmmh"}, "no method `maximize`.*if2"),
        ({"starts": 0}, "starts must be"),
        ({"resume": True}, "must name a file"),
        ({"call": smckit.profile, "parameter": "b"}, "bounds for 'b' too"),
        ({"call": smckit.profile, "parameter": "a", "level": 95}, "level must be"),
        ({"call": smckit.profile, "parameter": "a", "values": [1]}, "two or more"),
        ({"call": smckit.profile, "parameter": "a", "values": [1, 11]}, "outside the bounds"),
        ({"call": smckit.profile, "parameter": "omega", "bounds": {"omega": (0, 1)}}, r"omega\[0"),
    ],
)
def test_mistakes(options, words):
    with pytest.raises(smckit.OptionError, match=words):
        quick(**options)


def test_a_panel_whose_series_do_not_match():
    with pytest.raises(smckit.DataError, match="do not match"):
        quick(data=smckit.Panel({"x": [1.0, 2.0], "y": [[1.0, 2.0], [3.0, 4.0]]}))

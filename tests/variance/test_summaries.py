"""Angles, quantiles' errors and heavy tails, in a filter's results."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import smckit
from smckit import Angle
from smckit._variance._reliability import warn_of_steps
from smckit.distributions import Dirac, Normal, Poisson, Uniform, VonMises
from smckit.extend import heavy_tailed
from tests import oracles
from tests.sketches import NILE, Sketch, nile

pytestmark = pytest.mark.filterwarnings("ignore::smckit.ReliabilityWarning")

HEADINGS = [3.1, -3.1] * 8


def compass(turns=0):
    """A heading that gains whole turns, which mean nothing."""
    return Sketch(
        states=(Angle("heading"),),
        initial=lambda step: Uniform(-np.pi, np.pi),
        transition=lambda x, step: Normal(x + 2 * np.pi * turns * (x % 0.1 < 0.05), 0.2),
        observation=lambda x, step: VonMises(x, 10.0),
    )


def wrapped(x):
    return (x + np.pi) % (2 * np.pi) - np.pi


def exact_headings():
    grid = np.linspace(-np.pi, np.pi, 720, endpoint=False)
    moves = stats.norm.pdf(wrapped(grid - grid[:, None]), 0, 0.2)
    seen = stats.vonmises.pdf(np.array(HEADINGS)[:, None], 10, grid)
    laws = oracles.forward_backward(grid, np.ones(720), moves, seen).filtered_laws
    direction = laws @ np.exp(1j * grid)
    about_pi = np.roll(laws, 360, axis=1)
    tenths = [np.interp(0.1, law.cumsum() - law / 2, grid + np.pi) for law in about_pi]
    return np.angle(direction), np.sqrt(-2 * np.log(abs(direction))), np.array(tenths)


@pytest.mark.parametrize("turns", [0, 3])
def test_an_angles_summaries_are_circular_and_their_errors_hold(turns):
    runs = [smckit.filter(compass(turns), HEADINGS, quantiles=[0.1], seed=s) for s in range(60)]
    found = {name: np.array([run[name].values.ravel() for run in runs]) for name in runs[0]}
    mean, sd, tenth = exact_headings()
    assert abs(found["estimate"]).max() <= np.pi
    assert found["reliable"].mean() > 0.95
    np.testing.assert_allclose(found["sd"].mean(axis=0), sd, rtol=0.03)
    assert (found["quantiles"] < found["estimate"]).all()
    for name, error, exact in [("estimate", "mcse", mean), ("quantiles", "quantiles_mcse", tenth)]:
        ratio = np.mean(wrapped(found[name] - exact) ** 2) / np.mean(found[error] ** 2)
        assert 0.7 < ratio < 1.35


def test_a_broad_angles_error_grows_as_its_resultant_shortens():
    model = Sketch(states=(Angle("x"),), initial=lambda step: Normal(3.0, 1.5))
    result = smckit.filter(model, [np.nan], n_particles=20_000, seed=1)
    exact = np.sqrt((1 - np.exp(-2 * 1.5**2)) / 2 / 20_000) / np.exp(-(1.5**2) / 2)
    assert result.mcse.item() == pytest.approx(exact, rel=0.1)
    assert result.sd.item() == pytest.approx(1.5, rel=0.05)


def test_an_angle_with_no_direction_is_unreliable():
    result = smckit.filter(compass(), [np.nan, np.nan, 1.0], seed=1)
    assert result.reliable.values.ravel().tolist() == [False, False, True]


def test_a_narrow_angle_keeps_its_digits():
    model = Sketch(states=(Angle("x"),), initial=lambda step: Normal(np.pi, 1e-10))
    assert smckit.filter(model, [np.nan], seed=1).sd.item() == pytest.approx(1e-10, rel=0.2)


@pytest.mark.parametrize("value", [lambda x: wrapped(x), lambda x: Normal(wrapped(x), 0.01)])
def test_a_quantity_may_be_an_angle(value):
    model = Sketch(initial=lambda step: Normal(np.pi, 0.3))
    functions = {name: lambda x, step: value(x) for name in (Angle("angle"), "number")}
    result = smckit.filter(model, [np.nan], quantities=functions, seed=1).isel(time=0)
    assert abs(result.estimate.sel(quantity="angle")) == pytest.approx(np.pi, abs=0.05)
    assert result.sd.sel(quantity="angle") == pytest.approx(0.3, abs=0.05)
    assert result.sd.sel(quantity="number") > 2


@pytest.mark.parametrize("variance", ["alvar", "gilks-berzuini", None])
def test_updates_checkpoints_and_forecasts_keep_angles_and_quantiles(variance, tmp_path):
    options = {"quantiles": [0.2, 0.5], "variance": variance, "seed": 1}
    online = smckit.Filter(compass(1), **options)
    parts = [online.update(y) for y in HEADINGS[:5]]
    online.save(tmp_path / "filter")
    online = smckit.Filter.load(tmp_path / "filter", compass(1))
    parts.append(online.update(HEADINGS[5:]))
    whole = smckit.filter(compass(1), HEADINGS, **options)
    timed = [name for name in whole if "time" in whole[name].dims]
    xr.testing.assert_equal(xr.concat([part[timed] for part in parts], "time"), whole[timed])
    ahead = online.forecast(2).sel(quantity="heading")
    assert (abs(ahead.estimate) > 3).all()
    assert (ahead.sd < 0.5).all()
    assert ("quantiles_mcse" in ahead) == ("quantiles_mcse" in whole) == (variance is not None)


@pytest.mark.parametrize(
    "options", [{}, {"variance": "sample-splitting", "interaction": "islands"}]
)
def test_quantiles_errors_hold_on_the_nile_and_change_no_other(options):
    (model, flow), p = nile(), [0.05, 0.5, 0.9]
    flow = flow[:25]
    truth = oracles.local_level(flow, **NILE)
    exact = stats.norm.ppf(p, truth.filtered, truth.filtered_sd)
    runs = [smckit.filter(model, flow, quantiles=p, seed=s, **options) for s in range(50)]
    misses = [abs(r.quantiles.values[:, 0] - exact) > 1.96 * r.quantiles_mcse[:, 0] for r in runs]
    assert 0.03 < np.mean(misses) < 0.095
    plain = smckit.filter(model, flow, seed=0, **options)
    np.testing.assert_allclose(runs[0].mcse, plain.mcse, rtol=1e-9)


def test_a_quantiles_error_counts_whole_families():
    """Copies of a constant add nothing, so the error stays that of the first particles."""
    model = Sketch(transition=lambda x, step: Dirac(x))
    options = {"interaction": "always", "resampler": "multinomial", "variance": "chan-lai"}
    result = smckit.filter(
        model, [np.nan] * 9, n_particles=20_000, quantiles=0.5, seed=1, **options
    )
    exact = np.sqrt(np.pi / 2 * np.arange(1, 10) / 20_000)
    np.testing.assert_allclose(result.quantiles_mcse.values.ravel(), exact, rtol=0.35)


def test_a_counts_quantile_is_exact_or_may_be_one_off():
    model = Sketch(initial=lambda step: Poisson(2.0))
    on_the_edge = stats.poisson.cdf(2, 2.0)
    result = smckit.filter(model, [np.nan], quantiles=[0, 0.55, on_the_edge, 1], seed=1)
    errors = result.quantiles_mcse.values.ravel()
    np.testing.assert_allclose(errors, [np.nan, 0, 1 / 1.96, np.nan], rtol=1e-6)


def test_heavy_tails_are_told_from_light_ones():
    rng = np.random.default_rng(0)
    assert not heavy_tailed(rng.exponential(size=1000))
    assert heavy_tailed(np.r_[rng.exponential(size=1000), 60])
    assert heavy_tailed(np.zeros(3))


class Shuffled:
    def resample(self, weights, n, rng):
        return rng.choice(len(weights), n, p=weights)


@pytest.mark.parametrize("variance", ["alvar", "fixed-lag", "chan-lai"])
@pytest.mark.parametrize("resampler", ["systematic", Shuffled()], ids=["sorted", "unsorted"])
def test_one_heavy_family_among_many_makes_estimates_unreliable(variance, resampler):
    """One first particle in 5,000 gains a twentieth of the weight, and keeps it."""

    class Favours:
        def __init__(self, x):
            self.x = x

        def logpdf(self, y):
            return y * (self.x == self.x.max())

    model = Sketch(transition=lambda x, step: Dirac(x), observation=lambda x, step: Favours(x))
    options = {"variance": variance, "resampler": resampler, "interaction": "every(steps=2)"}
    online = smckit.Filter(model, n_particles=5000, seed=1, **options)
    result = online.update([0, np.log(250), 0, 0])
    assert result.ess.min() > 100
    assert result.families.min() > 100
    assert result.reliable.values.ravel().tolist() == [True, False, False, False]


def test_a_bottleneck_is_flagged_after_the_families_have_recovered(tmp_path):
    parameters = {"a": 0.98, "state_sd": 0.1, "noise_sd": 1.0}
    model, y = smckit.create("model", "ar1", **parameters), np.repeat([0, 4, 2], [1, 8, 31])
    exact = oracles.ar1(y, **parameters).filtered
    runs = smckit.sweep(smckit.filter, model, y, n_particles=3000, replicates=60, seed=0)
    looks_sound = (runs.families > 50) & (runs.ess.min("time") > 20)
    missed = abs(runs.estimate - exact) > 1.96 * runs.mcse
    doubted = looks_sound & ~runs.reliable
    assert doubted.sum() > 100
    assert missed.where(doubted).mean() > 0.5

    run = runs.isel(replicate=int(doubted.sum(["time", "quantity"]).argmax("replicate")))
    online, flags = smckit.Filter(model, n_particles=3000, seed=int(run.seed.item())), []
    for rows in np.split(y, 8):
        flags += online.update(rows).reliable.values.tolist()
        online.save(tmp_path / "saved")
        online = smckit.Filter.load(tmp_path / "saved", model)
    assert flags == run.reliable.values.tolist()


def test_the_warning_tells_a_constant_from_a_collapse():
    model = Sketch(observation=lambda x, step: Normal(x, 0.001 if step.index == 2 else 1.0))
    result = smckit.filter(model, [0, 0, 0], quantities={"none": lambda x, step: 0}, seed=1)
    words = r"estimates at 1 of 3 steps \(time 2\).* agree on 'none' at 2 of 3 steps \(time 0, 1\)"
    with pytest.warns(smckit.ReliabilityWarning, match=words):
        warn_of_steps(result.reliable.values, [0, 1, 2], "", result)


def test_filter_says_where_a_few_lineages_carry_the_likelihood():
    options = {"n_particles": 500, "variance": None, "seed": 1}
    model = smckit.create("model", "local-level", level_sd=0.1)
    y = np.repeat([0.0, 2.5], [30, 8])
    with pytest.warns(smckit.ReliabilityWarning, match=r"lineages carry it at time 3\d"):
        result = smckit.filter(model, y, **options)
    assert result.reliable.all()
    assert not result.log_likelihood_reliable


@pytest.mark.parametrize("law", [lambda x: VonMises(x, 20), lambda x: stats.vonmises(20, loc=x)])
def test_a_state_on_the_circle_that_is_no_angle_is_warned_of(law):
    with pytest.warns(smckit.ReliabilityWarning, match=r"smckit\.Angle"):
        smckit.filter(Sketch(transition=lambda x, step: law(x)), [0.1, 0.2], seed=1)

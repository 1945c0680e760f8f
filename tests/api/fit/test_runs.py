"""The result of `fit`, its engines, its warnings and its errors."""

from dataclasses import dataclass

import arviz
import numpy as np
import pytest
import xarray as xr
from scipy import signal, stats

import smckit
from smckit._api._fit import _diagnostics
from smckit.distributions import Beta, Gamma, Normal, Poisson, Uniform
from smckit.extend import Problem
from tests.sketches import nile

Y = [1.0, 2.0, 3.0]


@dataclass(frozen=True)
class Walk(smckit.Model):
    size: float = 1.0
    centre: object = lambda self, x, step: x

    def initial(self, step):
        return Normal(0.0, 1.0)

    def transition(self, x, step):
        return Normal(self.centre(self, x, step), 1.0)

    def observation(self, x, step):
        return Normal(x, self.size)


def short(model=None, data=Y, **options):
    defaults = {"priors": {"size": Gamma(2.0)}, "draws": 30, "warmup": 30, "seed": 1}
    return smckit.fit(model or Walk(), data, **defaults | options)


def test_the_result_is_saved_plotted_and_read_by_arviz(tmp_path):
    result = short("ar1", priors={"a": Beta(2, 2), "noise_sd": stats.expon()}, seed=None)
    assert {name: v.dims for name, v in result.items()} == dict.fromkeys(
        ["a", "noise_sd"], ("chain", "draw")
    )
    moves = (np.diff(result.a) != 0).sum(axis=1)
    assert set(np.rint(30 * result.acceptance_rate.values) - moves) <= {0, 1}
    assert list(arviz.summary(result.copy()).index) == ["a", "noise_sd"]  # it adds to attrs
    assert len(smckit.plot(result).axes) == 4
    result.to_netcdf(tmp_path / "draws.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "draws.nc"), result)
    again = short("ar1", priors={"a": Beta(2, 2), "noise_sd": stats.expon()}, seed=result.seed)
    xr.testing.assert_identical(again, result)


def test_workers_change_no_draw():
    alone = short(chains=3)
    assert len({chain.tobytes() for chain in alone["size"].values}) == 3
    xr.testing.assert_identical(short(chains=3, n_jobs=2), alone)


def test_inputs_reach_the_model_and_a_sweep_of_fits_stacks():
    model = Walk(centre=lambda self, x, step: x + step.inputs["push"])
    options = {"priors": {"size": Gamma(2.0)}, "draws": 5, "warmup": 0, "seed": 1}
    fits = smckit.sweep(
        smckit.fit, model, [1, 102], replicates=2, inputs={"push": [0, 100]}, **options
    )
    assert fits["size"].dims == ("replicate", "chain", "draw")
    assert fits.log_likelihood.min() > -10


@pytest.mark.parametrize(
    ("model", "options", "reason"),
    [
        (Walk(centre=lambda self, x, step: x - x.mean()), {}, "particles"),
    ],
)
def test_numpy_takes_over_and_the_result_says_why(model, options, reason):
    result = short(model, draws=2, warmup=0, chains=1, **options)
    assert result.attrs["engine"] == "numpy"
    assert reason in result.attrs["engine_reason"]
    with pytest.raises(smckit.SmcError, match='engine="numpy"'):
        short(model, engine="compiled", **options)


def test_a_model_traced_step_by_step_goes_to_numpy():
    model = Walk(centre=lambda self, x, step: x + sum(range(step.index)) / 100)
    result = short(model, np.zeros(40), draws=1, warmup=0, chains=1, n_particles=10)
    assert "NumPy is faster" in result.attrs["engine_reason"]


def test_the_particles_are_chosen_to_bring_the_error_near_one():
    model, flow = nile()
    flow = np.tile(np.ravel(flow), 4)
    result = short(model, flow, priors={"noise_sd": Uniform(100, 105)}, draws=1)
    options = {"n_particles": result.attrs["n_particles"], "engine": "compiled"}
    model = smckit.create("model", "local-level", **vars(model) | {"noise_sd": 104})
    runs = [smckit.log_likelihood(model, flow, seed=s, **options) for s in range(60)]
    assert options["n_particles"] > 400
    assert 0.6 < np.std([run.log_likelihood for run in runs]) < 1.6
    assert short(n_particles=17).attrs["n_particles"] == 17


def test_a_stuck_chain_is_warned_of():
    model, flow = nile()
    with pytest.warns(smckit.ReliabilityWarning, match="stuck.*raise n_particles"):
        short(model, flow, priors={"noise_sd": Uniform(50, 60)}, n_particles=3, draws=300)


def test_chains_in_different_modes_are_warned_of():
    @dataclass(frozen=True)
    class Squared(Walk):
        def observation(self, x, step):
            return Normal(self.size**2, 0.1)

    with pytest.warns(smckit.ReliabilityWarning, match="disagree: R-hat is .* for size"):
        short(Squared(0.0), [9.0], priors={"size": Uniform(-4, 4)}, chains=12, n_particles=1)


def test_the_diagnostics_are_arvizs():
    noise = np.random.default_rng(0).normal(size=(3, 2000))
    draws = signal.lfilter([1], [1, -0.9], noise)
    for values in (draws, draws.round(), draws * [[1], [1], [3]], draws + np.eye(3, 1)):
        assert _diagnostics.r_hat(values) == pytest.approx(arviz.rhat(values))
        assert _diagnostics.effective_draws(values) == pytest.approx(arviz.ess(values), rel=0.03)


@pytest.mark.parametrize(
    ("model", "name", "engine"),
    [("ar1", "state_sd", "auto"), (Walk(), "size", "auto"), (Walk(), "size", "numpy")],
)
def test_values_that_the_model_refuses_are_rejected_with_a_warning(model, name, engine):
    with pytest.warns(smckit.ReliabilityWarning, match=rf"failed at \d+ proposed.*{name}=-"):
        result = short(model, priors={name: Normal(0.0, 1.0)}, engine=engine, chains=1)
    assert result[name].min() > 0


def test_a_likelihood_that_is_zero_everywhere():
    @dataclass(frozen=True)
    class Counts(Walk):
        def observation(self, x, step):
            return Poisson(self.size)

    with pytest.raises(smckit.ModelError, match=r"cannot start.*values at which `filter` runs"):
        short(Counts(), [-1.0], engine="numpy")


def test_an_uncrossable_junction_is_a_rejection_with_no_warning(recwarn):
    @dataclass(frozen=True)
    class Hops(Walk):
        def transition(self, x, step):
            return Uniform(x - self.size, x + self.size)

        def observation(self, x, step):
            return Normal(x, 10.0)

    method = smckit.create("smoother", "segmented", segments=2, start=Normal(10.0, 0.1))
    result = short(Hops(), [0, 10], priors={"size": Uniform(1, 12)}, method=method, chains=1)
    assert result["size"].min() > 4
    assert not [w for w in recwarn if "junction" in str(w.message)]


def interrupt_after(monkeypatch, calls):
    likelihood, left = Problem.log_likelihood, iter(range(calls))

    def counted(*arguments, **options):
        if next(left, None) is None:
            raise KeyboardInterrupt
        return likelihood(*arguments, **options)

    monkeypatch.setattr(Problem, "log_likelihood", counted)
    # Draws are kept at timed intervals, which on a fast machine would outlast these calls.
    monkeypatch.setattr("smckit_plugins.fitters._pmmh._ROUND", 0.0)


def test_ctrl_c_returns_the_draws_so_far(monkeypatch):
    with monkeypatch.context() as patch:
        interrupt_after(patch, 700)
        with pytest.warns(smckit.ReliabilityWarning, match="interrupted"):
            part = short(draws=10_000)
    whole = short(draws=part.sizes["draw"])
    xr.testing.assert_equal(part, whole)
    assert (part.attrs["interrupted"], whole.attrs["interrupted"]) == (1, 0)


def test_ctrl_c_in_the_warm_up_goes_on(monkeypatch):
    interrupt_after(monkeypatch, 60)
    with pytest.raises(KeyboardInterrupt):
        short()


class NoSupport:
    sample, logpdf = Normal().sample, Normal().logpdf


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"priors": {}}, "must map parameters"),
        ({"priors": {"sizes": Gamma(2.0)}}, "Did you mean 'size'"),
        ({"priors": {"size": 2.0}}, "prior for 'size'.*Expected a distribution"),
        ({"priors": {"size": stats.gamma}}, "frozen"),
        ({"priors": {"size": stats.gamma(-1)}}, "prior for 'size'"),
        ({"priors": {"size": Poisson(2.0)}}, "continuous"),
        ({"priors": {"size": Normal([[0.0], [1.0]], 1.0)}}, "single number"),
        ({"priors": {"size": Normal([0.0, 1.0], 1.0)}}, "prior for 'size'"),
        ({"priors": {"size": NoSupport()}}, "no `support`"),
        ({"priors": {"size[0]": Normal()}}, "no entry of an array"),
        ({"priors": {"size": Normal(), ("size", "centre"): Normal()}}, "two priors for 'size'"),
        ({"per_series": ["size"]}, "needs a smckit.Panel"),
        ({"fitter": "if2"}, "no method `sample`.*pmmh"),
        ({"draws": 0}, "draws must be"),
        ({"draws": 10**15}, "memory"),
        ({"chains": 1.5}, "chains must be"),
        ({"warmup": -1}, "warmup must be"),
        ({"engine": "numba"}, "auto, compiled, numpy"),
        ({"method": "ffbsi"}, "no likelihood estimate"),
    ],
)
def test_mistakes(options, words):
    with pytest.raises(smckit.OptionError, match=words):
        short(**options)


def test_a_models_own_bug_is_raised_with_the_parameters():
    with pytest.raises(AttributeError, match="With size=1"):
        short(Walk(centre=lambda self, x, step: self.typo))

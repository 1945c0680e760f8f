"""Vector parameters, joint and periodic priors and panels, where the posterior is exact."""

import arviz
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import smckit
from smckit._api._fit import _estimator
from smckit._evaluate._parameters import flat_draws
from smckit.distributions import Gamma, Joint, MultivariateNormal, Normal, Poisson, Uniform
from tests.api.fit.problems import Mean
from tests.api.fit.test_posterior import assert_posterior
from tests.oracles import assert_close

COV = np.array([[1.0, 0.8], [0.8, 2.0]])


def fit(model, data, priors, **options):
    defaults = {"n_particles": 1, "chains": 1, "draws": 1200, "warmup": 300, "engine": "numpy"}
    return smckit.fit(model, data, priors=priors, seed=1, **defaults | options)


def assert_normal(result, design, y, cov):
    """The posterior of a regression with unit noise, under a prior of mean zero."""
    draws = np.array([*flat_draws(result).values()])
    exact = np.linalg.inv(np.linalg.inv(cov) + design.T @ design)
    centred = draws - (exact @ design.T @ y)[:, None]
    pairs = [(centred[0] * row, c) for row, c in zip(centred, exact[0], strict=True)]
    for found, expected in [*((row, 0) for row in centred), *pairs]:
        assert_close(found.mean(), expected, arviz.mcse(found[None]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("priors", "cov"),
    [
        ({"omega": Normal(0.0, 2.0)}, 4 * np.eye(2)),
        ({"omega": stats.multivariate_normal([0, 0], COV)}, COV),
        ({("a", "b"): MultivariateNormal([0, 0], COV)}, COV),
    ],
)
def test_vectors_and_joint_priors(priors, cov):
    def centre(m, step):
        return m.omega[0] + m.a + (m.omega[1] + m.b) * step.index

    result = fit(Mean(0.0, 0.0, centre=centre), y := np.array([1.0, 3.0]), priors)
    assert_normal(result, np.array([[1.0, 0], [1, 1]]), y, cov)
    assert "omega" not in priors or result.omega.dims == ("chain", "draw", "omega_index")


def test_a_parameter_for_each_series_of_a_panel(tmp_path):
    panel = smckit.Panel({"north": [1.0, 2.0], "south": [-2.0]})
    model, priors = Mean(centre=lambda m, step: m.a + m.b), {"a": Normal(), "b": Normal()}
    result = fit(model, panel, priors, per_series=["b"])
    assert (result.b.dims, result.a.dims) == (("chain", "draw", "series"), ("chain", "draw"))
    assert_normal(result, np.array([[1.0, 1, 0], [1, 1, 0], [1, 0, 1]]), [1, 2, -2], np.eye(3))
    assert smckit.with_parameters(model, result.mean(["chain", "draw"])).b["south"] < 0
    assert [a.get_ylabel() for a in smckit.plot(result).axes[::2]] == ["a", "b[north]", "b[south]"]
    result.to_netcdf(tmp_path / "draws.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "draws.nc"), result)


@pytest.mark.slow
def test_proportions_under_a_dirichlet_prior():
    model = Mean(omega=(0.2, 0.3, 0.5), centre=lambda m, step: 4 * m.omega[0])
    result = fit(model, [3.0], {"omega": stats.dirichlet([1.5, 2, 3])}, draws=2000)
    np.testing.assert_allclose(result.omega.sum("omega_index"), 1)
    grid = np.linspace(0, 1, 1001)[1:-1]
    masses = stats.beta.logpdf(grid, 1.5, 5) + stats.norm.logpdf(3, 4 * grid)
    assert_posterior(result.omega[..., 0], grid, masses, 50)


@pytest.mark.slow
@pytest.mark.parametrize("pull", [0.0, 4.0])
def test_an_angle_stays_within_one_turn_and_crosses_its_ends(pull):
    model = Mean(centre=lambda m, step: pull * np.cos(m.a - 0.2))
    result = fit(model, [-pull] * 3, {"a": stats.vonmises(1)}, draws=2000)
    assert abs(result.a).max() <= np.pi
    grid = np.linspace(-np.pi, np.pi, 2001)[1:-1]
    masses = np.cos(grid) + 3 * stats.norm.logpdf(-pull, pull * np.cos(grid - 0.2))
    assert_posterior(result.a, grid, masses, 100)


def test_compiled_code_that_is_wrong_where_the_chains_settle_is_given_up(monkeypatch):
    class Faulty(_estimator.CompiledEvaluator):
        """It fails its comparison with NumPy only for large values."""

        def plan_all(self):
            super().plan_all()
            if self.model.a > 5:
                self.refusal = "The engines disagree."

    monkeypatch.setattr(_estimator, "CompiledEvaluator", Faulty)
    options = {"priors": {"a": Normal(0.0, 10.0)}, "draws": 5, "warmup": 40}
    result = fit(Mean(), [9.0] * 4, engine="auto", **options)
    assert result.attrs["engine_reason"] == "The engines disagree."
    xr.testing.assert_equal(result, fit(Mean(), [9.0] * 4, **options))


@pytest.mark.parametrize(
    ("law", "means"),
    [
        (Joint(Uniform(0, 1), lambda a: Uniform(0, a)), (0.5, 0.25)),
        (Joint(Gamma(3.0), lambda a: Uniform(a, a + 4)), (3, 5)),
    ],
)
def test_one_parameter_may_bound_another(law, means):
    result = fit(Mean(), [np.nan], {("a", "b"): law})
    for name, mean in zip("ab", means, strict=True):
        assert_close(float(result[name].mean()), mean, arviz.mcse(result[name].values))


def test_a_joint_prior_with_a_count_in_it_is_refused():
    with pytest.raises(smckit.OptionError, match="must be continuous"):
        fit(Mean(), [0.0], {("a", "b"): Joint(Poisson(3.0), lambda a: Normal(a, 1.0))})


@pytest.mark.parametrize("omega", [(0.0, 0.0), (0.0,)])
def test_an_array_for_each_of_some_numbered_series(omega):
    model, panel = Mean(omega=omega), smckit.Panel({1: [0.0], 2: [1.0]})
    options = {"per_series": ["omega"], "draws": 3, "warmup": 0}
    mean = fit(model, panel, {"omega": Normal()}, **options).mean(["chain", "draw"])
    fitted = smckit.with_parameters(model, mean)
    for label in panel:
        assert list(fitted[label].omega) == np.ravel(mean.omega.sel(series=label)).tolist()

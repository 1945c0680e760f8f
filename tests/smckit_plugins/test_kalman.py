"""The exact method, against statsmodels and against the joint normal law written out in full."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import smckit
from smckit.distributions import Dirac, Independent, Joint, MultivariateNormal, Normal, StudentT
from tests import oracles
from tests.sketches import NILE, Sketch, nile

SERIES = [1, 0.2, np.nan, 2, 1.5, -0.3]
PAIRS = [(1, 2), (np.nan, 1), (np.nan, np.nan), (0.5, np.nan), (2, 0)]
MATRICES = {
    "F": [[0.9, 0.3], [-0.1, 0.7]],
    "Q": [[1, 0.3], [0.3, 0.5]],
    "H": [[1, 0], [0.5, -1]],
    "R": [[0.5, 0.2], [0.2, 1]],
    "initial_mean": [0.5, -1],
    "initial_cov": [[2, -0.4], [-0.4, 1]],
}


def written_out(y, F, Q, H, R, initial_mean, initial_cov):
    """Conditions the normal law of all the states and rows at once."""
    F, Q, H, R, P = (np.array(m, float, ndmin=2) for m in (F, Q, H, R, initial_cov))
    y, n, d = np.ravel(y).astype(float), len(y), len(F)
    power = np.linalg.matrix_power
    mixing = np.block([[power(F, abs(t - s)) * (s <= t) for s in range(n)] for t in range(n)])
    mean = mixing[:, :d] @ np.ravel(initial_mean)
    cov = mixing @ linalg.block_diag(P, *[Q] * (n - 1)) @ mixing.T
    seen = ~np.isnan(y)
    design, noise = np.kron(np.eye(n), H)[seen], np.kron(np.eye(n), R)[seen][:, seen]
    spread = design @ cov @ design.T + noise
    gain = np.linalg.solve(spread, design @ cov).T
    means = (mean + gain @ (y[seen] - design @ mean)).reshape(n, d)
    variances = (cov - gain @ design @ cov).diagonal().reshape(n, d)
    return stats.multivariate_normal(design @ mean, spread).logpdf(y[seen]), means, variances


def linear(F, Q, H, R, initial_mean, initial_cov):
    """A user's own model, which declares nothing."""
    return Sketch(
        initial=lambda step: MultivariateNormal(initial_mean, initial_cov),
        transition=lambda x, step: MultivariateNormal(np.array(F) @ x, Q),
        observation=lambda x, step: MultivariateNormal(np.array(H) @ x, R),
    )


def assert_exact(model, data, exact, **options):
    result = smckit.smooth(model, data, method="kalman", **options)
    assert result.log_likelihood == pytest.approx(exact[0], rel=1e-9)
    np.testing.assert_allclose(result.estimate, exact[1], atol=1e-8)
    np.testing.assert_allclose(result.sd**2, exact[2], atol=1e-8)
    assert not result.mcse.any()
    assert result.reliable.all()


def test_the_nile():
    result = smckit.smooth(*nile(), method="kalman", quantiles=[0.1, 0.5])
    exact = oracles.local_level(nile()[1], **NILE)
    np.testing.assert_allclose(result.estimate, exact.smoothed)
    lower = stats.norm(exact.smoothed, exact.smoothed_sd).ppf(0.1)
    np.testing.assert_allclose(result.quantiles.sel(probability=0.1), lower)
    alone = smckit.log_likelihood(*nile(), method="kalman")
    assert alone.log_likelihood == pytest.approx(exact.log_likelihood, rel=1e-12)
    assert (alone.log_likelihood_mcse, alone.log_likelihood_reliable) == (0, True)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"Q": [[1, 2], [2, 4]]},
        {"Q": np.zeros((2, 2))},
        {"R": np.zeros((2, 2))},
        {"R": [[1, 1], [1, 1]]},
        {"initial_cov": np.zeros((2, 2)), "Q": [[0, 0], [0, 1]]},
        {"F": [[0, 1], [0, 0]], "Q": [[1, 0], [0, 0]]},
    ],
)
def test_missing_rows_and_singular_noise(changes):
    matrices = MATRICES | changes
    assert_exact(linear(**matrices), PAIRS, written_out(PAIRS, **matrices))


def test_a_long_arma_series_whose_filter_becomes_certain():
    shock = np.array([1, 0.5])
    arma = {"F": [[0.7, 1], [0, 0]], "Q": np.outer(shock, shock), "H": [[1, 0]], "R": [[0]]}
    arma |= {"initial_mean": [0, 0], "initial_cov": np.eye(2)}
    y = np.random.default_rng(1).normal(size=70)
    assert_exact(linear(**arma), y, written_out(y, **arma))


def test_a_vague_start_far_from_zero_loses_no_digits():
    model = "local-level(level_sd=0, noise_sd=0.01, initial_sd=1e10)"
    result = smckit.smooth(model, 1e6 + np.array([0.01, 0.02, 0.03, 0.06]), method="kalman")
    np.testing.assert_allclose(result.estimate - 1e6, 0.03, atol=1e-8)
    np.testing.assert_allclose(result.sd, 0.005, rtol=1e-8)


def test_a_vague_trend_is_least_squares():
    y = np.array([1, 0.2, 0.4, 2, 1.5, -0.3])
    model = smckit.create(
        "model", "integrated-random-walk", state_sd=0, initial_cov=np.eye(2) * 1e16
    )
    first = smckit.smooth(model, y, method="kalman").isel(time=0)
    line, cov = np.polyfit(np.arange(6), y, 1, cov="unscaled")
    np.testing.assert_allclose(first.estimate, line[::-1], rtol=1e-6)
    np.testing.assert_allclose(first.sd**2, cov.diagonal()[::-1], rtol=1e-6)


def shifted_in_place(x):
    new = x.copy()
    new[0] += new[1]
    return Normal(new, np.array([[0.8], [0.0]]) * np.sqrt(np.ones_like(x)))


@pytest.mark.parametrize(
    "transition",
    [
        lambda x: Independent(Normal(x[0] + x[1], 0.8), Dirac(x[1])),
        lambda x: Independent(stats.norm(x.sum(axis=0), 0.8), Dirac(x[1] ** 1 / 2 * 2)),
        lambda x: Normal(np.stack([x[0] + x[1] + 0 * np.sin(x[0]), x[1]]), [[0.8], [0.0]]),
        lambda x: Normal([1e3 + (x[0] - 1e3) + x[1], x[1]], [[0.8], [0.0]]),
        lambda x: MultivariateNormal(
            np.einsum("ij,jn->in", [[1, 1], [0, 1]], x), np.diag([0.64, 0])[:, :, None] + 0 * x[0]
        ),
        shifted_in_place,
    ],
)
def test_every_way_to_write_a_linear_transition(transition):
    model = Sketch(
        initial=lambda step: Independent(Normal(0.0, 1.0), Normal(0.0, 1.0)),
        transition=lambda x, step: transition(x),
        observation=lambda x, step: Normal(x[0], 1.0),
    )
    exact = written_out(SERIES, [[1, 1], [0, 1]], np.diag([0.64, 0]), [1, 0], 1, [0, 0], np.eye(2))
    assert_exact(model, SERIES, exact)


def test_a_joint_law():
    model = Sketch(
        initial=lambda step: Joint(Normal(0.0, 1.0), lambda a: Normal(2 * a, 1.0)),
        transition=lambda x, step: Joint(Normal(x[0], 1.0), lambda a: Normal(x[1] + a, 0.5)),
        observation=lambda x, step: Normal(x[1], 1.0),
    )
    moves = [[1, 0], [1, 1]], [[1, 1], [1, 1.25]]
    assert_exact(model, SERIES, written_out(SERIES, *moves, [0, 1], 1, [0, 0], [[1, 2], [2, 5]]))


def test_inputs_uneven_times_and_earlier_observations():
    times, u = np.array([0, 1, 2, 4, 5, 9.0]), np.array([0, 1, 1, 0, 1, 3.0])
    y = np.array([1, 0.2, 0.4, 2, 1.5, -0.3])
    model = Sketch(
        transition=lambda x, step: Normal(x + step.inputs["u"], step.dt**0.5),
        observation=lambda x, step: Normal(x + 0.3 * np.nan_to_num(step.y_previous), 1.0),
    )
    cov = 1 + np.minimum.outer(times, times) + np.eye(6)
    exact = stats.multivariate_normal(u.cumsum() + 0.3 * np.r_[0, y[:-1]], cov).logpdf(y)
    result = smckit.log_likelihood(model, pd.Series(y, times), inputs={"u": u}, method="kalman")
    assert result.log_likelihood == pytest.approx(exact)


@dataclass(frozen=True)
class Inflow(smckit.Model):
    states = ("rate", "total")
    clock = smckit.Clock(start=0, max_dt=0.5, accumulators=("total",))

    def initial(self, step):
        return Independent(Normal(1.0, 1.0), Dirac(0.0))

    def transition(self, x, step):
        return Independent(Normal(x[0], step.dt**0.5), Dirac(x[1] + x[0] * step.dt))

    def observation(self, x, step):
        return Normal(x[1], 0.3)


def test_sub_steps_and_accumulators():
    y, starts = [1.2, 0.7, 0.1], np.arange(6) / 2
    sums = np.kron(np.eye(3), [0.5, 0.5])
    cov = sums @ (1 + np.minimum.outer(starts, starts)) @ sums.T + 0.09 * np.eye(3)
    result = smckit.log_likelihood(Inflow(), y, method="kalman")
    assert result.log_likelihood == pytest.approx(stats.multivariate_normal([1] * 3, cov).logpdf(y))


def test_an_exact_observation_of_what_is_known():
    model = Sketch(transition=lambda x, step: Dirac(x), observation=lambda x, step: Dirac(3 * x))
    result = smckit.log_likelihood(model, [0.7, 0.7, 0.7], method="kalman")
    assert result.log_likelihood == pytest.approx(stats.norm(0, 3).logpdf(0.7))
    with pytest.raises(smckit.FilterError, match="step 2"):
        smckit.smooth(model, [0.7, 0.7, 0.71], method="kalman")


def test_other_quantities_are_averaged_over_exact_paths():
    quantities = {
        "double": lambda x, step: 2 * x + 1,
        "square": lambda x, step: x * x,
        "rare": lambda x, step: abs(x - 9) < 0.1,
    }
    options = {"path_quantities": {"product": lambda a, b, step: a * b}, "quantities": quantities}
    result = smckit.smooth("local-level", SERIES, method="kalman", seed=1, **options)
    exact = oracles.local_level(SERIES)
    mean, sd = exact.smoothed[:, 0], exact.smoothed_sd[:, 0]
    double, square, rare = (result.sel(quantity=name) for name in quantities)
    np.testing.assert_allclose([double.estimate, double.sd], [2 * mean + 1, 2 * sd])
    assert not double.mcse.any()
    oracles.assert_close(square.estimate, mean**2 + sd**2, square.mcse)
    np.testing.assert_allclose(square.mcse**2 * 1000, 4 * (mean * sd) ** 2 + 2 * sd**4, rtol=0.6)
    assert not rare.reliable.any()
    total = exact.smoothed_autocov[:-1].sum() + mean[1:] @ mean[:-1]
    oracles.assert_close(result.total, total, result.total_mcse)


def move(mean, scale=lambda x: 1.0):
    return Sketch(transition=lambda x, step: Normal(mean(x), scale(x)))


@pytest.mark.parametrize(
    "model",
    [
        "stochastic-volatility",
        move(np.sin),
        move(lambda x: x + 1e-9 * x * x),
        move(lambda x: np.clip(x, -1e200, 1e200)),
        move(lambda x: np.where(abs(x - 5) < 1e-9, 0, x)),
        move(lambda x: x + 1 / (1 + 1e20 * (x - 1) * (x - 1)) * 1e-3),
        move(lambda x: np.round(x, 12)),
        move(lambda x: abs(np.array(x) + 1e4)),
        move(lambda x: x - x.mean()),
        move(lambda x: x + np.random.default_rng().normal()),
        move(lambda x: np.arange(99.0)[np.array(x, int)]),
        move(lambda x: x, lambda x: 1 + (x > 1e40)),
        Sketch(transition=lambda x, step: Normal(x * x if step.index == 4 else x, 1.0)),
        Sketch(transition=lambda x, step: Normal(abs(x) if step.y > 1.9 else x, 1.0)),
        Sketch(initial=lambda step: stats.uniform()),
        Sketch(
            observation=lambda x, step: StudentT(30, x, 1.0), linear_observation=lambda s: (1, 1)
        ),
        Sketch(
            initial=lambda step: Joint(Normal(0.0, 1.0), lambda a: Normal(abs(a), 1.0)),
            observation=lambda x, step: Normal(x[1], 1.0),
        ),
    ],
)
def test_any_other_model_is_refused(model):
    with pytest.raises(smckit.ModelError, match="needs a linear-Gaussian model, but its `"):
        smckit.log_likelihood(model, SERIES, method="kalman")


def test_a_fault_of_the_model_is_not_called_nonlinearity():
    driven = Sketch(transition=lambda x, step: Normal(x + step.inputs["u"], 1.0))
    with pytest.raises(smckit.DataError, match="no input 'u'"):
        smckit.log_likelihood(driven, [1, 2], method="kalman")
    with pytest.raises(smckit.ModelError, match=r"step 1.*missing input"):
        smckit.log_likelihood(driven, [1, 2], inputs={"u": [0, np.nan]}, method="kalman")

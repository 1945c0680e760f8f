"""Angles, simulators, clocks and panels."""

import functools
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import smckit
from smckit.distributions import Normal, Uniform, VonMises
from tests import oracles
from tests.sketches import WALK, Sketch

JOINING = ["segmented(segments=4)", "two-filter"]
HEADINGS = np.tile([3.0, -3.1, 2.9], 4)
MOVES = {
    "scipy": lambda x, step: stats.vonmises(20, loc=x),
    "periodic": lambda x, step: VonMises(x, 20.0),
    "unwrapped": lambda x, step: Normal(x, 0.25),
}


def compass(move, **members):
    return Sketch(
        initial=lambda step: Uniform(-np.pi, np.pi),
        transition=MOVES[move],
        observation=lambda x, step: VonMises(x, 10.0),
        **members,
    )


@functools.cache
def on_the_circle(move):
    """The log-likelihood and the mean directions, by forward and backward sums over a grid."""
    grid = np.linspace(-np.pi, np.pi, 360, endpoint=False)
    gaps = np.angle(np.exp(1j * (grid - grid[:, None])))
    moves = stats.norm.pdf(gaps, 0, 0.25) if move == "unwrapped" else stats.vonmises.pdf(gaps, 20)
    moves /= moves.sum(axis=1, keepdims=True)
    seen = stats.vonmises.pdf(HEADINGS[:, None] - grid, 10)
    sine, cosine = (
        oracles.forward_backward(f(grid), np.full(360, 1 / 360), moves, seen)
        for f in (np.sin, np.cos)
    )
    return sine.log_likelihood, np.arctan2(sine.smoothed, cosine.smoothed)


@pytest.mark.parametrize("move", MOVES)
@pytest.mark.parametrize("method", [*JOINING, "ffbsi", "path", "fixed-lag(lag=12)"])
def test_a_heading_that_crosses_the_cut(method, move):
    model = compass(move, states=(smckit.Angle("heading"),))
    result = smckit.smooth(model, HEADINGS, method=method, n_particles=2000, seed=0)
    log_likelihood, means = on_the_circle(move)
    oracles.assert_close(result.log_likelihood, log_likelihood, result.log_likelihood_mcse)
    oracles.assert_close(np.angle(np.exp(1j * (result.estimate.values - means))), 0, result.mcse)
    assert result.mcse.max() < 0.05


@pytest.mark.parametrize(
    "method",
    [
        *JOINING,
        "segmented(segments=3, start='prior')",
        smckit.create("smoother", "segmented", segments=3, start=Normal(3.0, 4.0)),
        smckit.create("smoother", "two-filter", priors=Normal(0.0, 5.0), meet=5),
    ],
)
def test_a_periodic_density_needs_no_declaring(method):
    found = smckit.log_likelihood(
        compass("scipy"), HEADINGS, method=method, n_particles=3000, seed=0
    )
    oracles.assert_close(found.log_likelihood, on_the_circle("scipy")[0], found.log_likelihood_mcse)


@pytest.mark.parametrize("method", JOINING)
def test_an_angle_whose_turns_matter_stays_on_the_line(method):
    model = Sketch(transition=lambda x, step: Normal(x, 4.0), states=(smckit.Angle("turned"),))
    y = [0.0, 5, 9, 3]
    found = smckit.log_likelihood(model, y, method=method, n_particles=3000, seed=0)
    exact = oracles.local_level(y, level_sd=4.0).log_likelihood
    oracles.assert_close(found.log_likelihood, exact, found.log_likelihood_mcse)


@dataclass(frozen=True)
class Diffusion(smckit.Model):
    max_dt: float | None = None

    @property
    def clock(self):
        return smckit.Clock(start=0, max_dt=self.max_dt)

    def initial(self, step):
        return Normal(0.0, 1.0)

    def transition(self, x, step):
        return Normal(x, np.sqrt(step.dt))

    def observation(self, x, step):
        return Normal(x, 1.0)

    def linear_observation(self, step):
        return 1.0, 1.0


TIMED = pd.Series([0.5, 2.0, 1.0, -1.0], index=[2.0, 3.0, 5.5, 6.0])


def assert_diffuses(result):
    cov = 1 + np.minimum.outer(*[TIMED.index.to_numpy()] * 2)
    exact = cov @ np.linalg.solve(cov + np.eye(4), TIMED)
    oracles.assert_close(result.estimate[:, 0], exact, result.mcse[:, 0])
    log_likelihood = stats.multivariate_normal(cov=cov + np.eye(4)).logpdf(TIMED)
    oracles.assert_close(result.log_likelihood, log_likelihood, result.log_likelihood_mcse)


@pytest.mark.parametrize(
    "method",
    [
        *JOINING,
        "segmented(segments=2, start='warm-up')",
        "segmented(segments=2, start='prior')",
        "two-filter(priors='pilot')",
        "ffbsi",
    ],
)
def test_a_clock_with_one_move_a_row(method):
    assert_diffuses(smckit.smooth(Diffusion(), TIMED, method=method, n_particles=2000, seed=0))


def test_with_no_density_the_default_needs_none():
    assert smckit.smooth(Diffusion(), TIMED).method == "segmented"
    result = smckit.smooth(Diffusion(max_dt=0.5), TIMED, n_particles=2000, seed=0)
    assert result.method == "path"
    assert_diffuses(result)
    with pytest.raises(smckit.ModelError, match=r"sub-steps.*path"):
        smckit.smooth(Diffusion(max_dt=0.5), TIMED, method="ffbsi")


def test_advice_to_a_simulator_names_nothing_that_it_cannot_use():
    y = smckit.simulate("sir", 30, seed=0).observation
    with pytest.warns(smckit.ReliabilityWarning, match="more particles.*fixed-lag") as heard:
        smckit.smooth("sir", y, n_particles=30, seed=0)
    assert "proposal" not in str(heard[0].message)


def test_a_method_with_only_a_likelihood_is_refused():
    class Only:
        def log_likelihood(self, task):
            raise AssertionError

    with pytest.raises(smckit.OptionError, match=r"no method `smooth`.*segmented"):
        smckit.smooth(WALK, [1, 2], method=Only())


def test_a_panel():
    series = {"north": [1.0, 2, 3], "south": [0.0, -1]}
    result = smckit.smooth(WALK, smckit.Panel(series), seed=0)
    assert result.method == "segmented"
    for label, y in series.items():
        own = result.sel(series=label).isel(time=slice(len(y)))
        oracles.assert_close(own.estimate, oracles.local_level(y).smoothed, own.mcse)

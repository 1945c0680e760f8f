"""scipy's laws, a user's own, and the generator's methods, in machine code."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

from smckit._compiler import Compiler, StateLayout
from smckit._data._series import read_series
from smckit._kernels import programs
from smckit._kernels.tiles import TILE, aligned
from smckit.distributions import (
    Categorical,
    Dirac,
    Independent,
    Joint,
    Mixture,
    MultivariateNormal,
    Normal,
    Poisson,
)
from tests.compiler.compare import assert_same
from tests.sketches import Sketch

N = 20_000
X = np.linspace(0.05, 0.95, 19)
SCIPY = {
    "norm": lambda x: stats.norm(x, 2),
    "t": lambda x: stats.t(3 + x, loc=x, scale=2),
    "lognorm": lambda x: stats.lognorm(s=x, scale=2),
    "gamma": lambda x: stats.gamma(4 * x, scale=x),
    "invgamma": lambda x: stats.invgamma(2 + x),
    "beta": lambda x: stats.beta(x, 3),
    "expon": lambda x: stats.expon(scale=x),
    "chi2": lambda x: stats.chi2(3, scale=x),
    "uniform": lambda x: stats.uniform(-x, 3 * x),
    "laplace": lambda x: stats.laplace(x, 2),
    "logistic": lambda x: stats.logistic(x),
    "cauchy": lambda x: stats.cauchy(x, 2),
    "gumbel_r": lambda x: stats.gumbel_r(x),
    "halfnorm": lambda x: stats.halfnorm(scale=x),
    "truncnorm": lambda x: stats.truncnorm(-x, np.inf, loc=x),
    "skewnorm": lambda x: stats.skewnorm(3 * x),
    "weibull_min": lambda x: stats.weibull_min(1 + x, scale=2),
    "rayleigh": lambda x: stats.rayleigh(scale=x),
    "pareto": lambda x: stats.pareto(2 + x),
    "genextreme": lambda x: stats.genextreme(x / 4, x),
    "invgauss": lambda x: stats.invgauss(x),
    "vonmises": lambda x: stats.vonmises(8 * x, loc=3),
    "poisson": lambda x: stats.poisson(9 * x),
    "binom": lambda x: stats.binom(7, x),
    "nbinom": lambda x: stats.nbinom(2.5, x),
    "bernoulli": lambda x: stats.bernoulli(x),
    "betabinom": lambda x: stats.betabinom(7, x, 2),
    "geom": lambda x: stats.geom(x),
}
METHODS = {
    "normal": (1.0, 2.0),
    "uniform": (-1.0, 3.0),
    "lognormal": (0.5, 0.7),
    "exponential": (2.0,),
    "gamma": (0.4, 2.0),
    "beta": (0.3, 2.0),
    "chisquare": (3.0,),
    "noncentral_chisquare": (3.0, 2.0),
    "f": (3.0, 7.0),
    "standard_t": (3.0,),
    "standard_cauchy": (),
    "laplace": (1.0, 2.0),
    "logistic": (1.0, 2.0),
    "gumbel": (1.0, 2.0),
    "weibull": (1.5,),
    "pareto": (2.5,),
    "rayleigh": (2.0,),
    "triangular": (0.0, 1.0, 4.0),
    "wald": (2.0, 3.0),
    "vonmises": (3.0, 2.0),
    "poisson": (3.0,),
    "binomial": (9, 0.3),
    "negative_binomial": (2.5, 0.3),
    "geometric": (0.3,),
    "integers": (-2, 5),
}


def draws(transition, x=0.6):
    """Compiled draws from one parent. Planning them runs the probe too."""
    model = Sketch(transition=transition)
    plan = Compiler(model, read_series([0.0, np.nan])).plan(1, 2, StateLayout(1, False, False))
    out, work = np.empty((1, N)), aligned(TILE + plan.scratch)
    assert programs.move(0.25, plan.calls[:1], np.full((1, N), x), work, out)
    return out[0]


def assert_alike(first, second):
    assert stats.ks_2samp(first, second, method="asymp").pvalue > 1e-5


@pytest.mark.parametrize("name", SCIPY)
def test_a_frozen_scipy_law(name):
    law = SCIPY[name]
    model = Sketch(transition=lambda x, step: Dirac(x), observation=lambda x, step: law(x))
    assert_same(model, X, [0, 0.3, 1, 2, 7, -0.5, 40])
    found = draws(lambda x, step: law(x * x / (1 + x * x) + 0.01), x=1.0)
    assert_alike(found, law(0.51).rvs(N, np.random.default_rng(0)))


@dataclass
class Drawn:
    draw: object

    def sample(self, rng, n):
        return self.draw(rng, n)


@pytest.mark.parametrize(
    "draw",
    [
        *(lambda rng, n, k=k: getattr(rng, k)(*METHODS[k], size=n) for k in METHODS),
        lambda rng, n: rng.choice([1.0, 4.0, 5.0], n, p=[0.2, 0.5, 0.3]),
        lambda rng, n: rng.choice(4, size=n),
        lambda rng, n: rng.dirichlet([0.5, 2, 1], n) @ [1, 2, 4],
        lambda rng, n: rng.multinomial(9, [0.2, 0.5, 0.3], n) @ [1, 2, 4],
        lambda rng, n: rng.multivariate_normal([1, 2], [[2, 1], [1, 3]], n).sum(axis=1),
        lambda rng, n: rng.normal([[0], [5]], [[1], [2]], (2, n)).prod(axis=0),
        lambda rng, n: stats.t.rvs(4, size=n, random_state=rng),
    ],
    ids=[*METHODS, "choice", "equal", "dirichlet", "multinomial", "vector", "rows", "rvs"],
)
def test_a_method_of_the_generator(draw):
    assert_alike(draws(lambda x, step: Drawn(draw)), draw(np.random.default_rng(0), N))


class Jumps:
    def __init__(self, x):
        self.x = np.asarray(x, dtype=float)

    def sample(self, rng, n):
        new = self.x + rng.normal(size=n)
        jumped = rng.random(n) < 0.3
        if jumped.any():
            new[jumped] += rng.exponential(5.0, jumped.sum())
        return new

    def logpdf(self, value):
        return -np.abs(value - self.x).sum(axis=0) if np.ndim(value) == 2 else -abs(value - self.x)

    def marginal(self, observed):
        return Jumps(self.x[observed])


def test_a_users_class_with_draws_for_some_particles():
    expected = Jumps(np.full(N, 0.6)).sample(np.random.default_rng(0), N)
    assert_alike(draws(lambda x, step: Jumps(x)), expected)


@pytest.mark.parametrize(
    "law",
    [
        lambda x: Jumps([x, 2 * x, -x]),
        lambda x: Normal([x, 0.0, -x], x),
        lambda x: stats.laplace(np.stack([x, 2 * x, -x])),
        lambda x: Independent(Poisson(x), Normal([x, 1.0], 2.0)),
        lambda x: Independent(Jumps(x), Normal(x, 1.0), Dirac(1)),
        lambda x: MultivariateNormal([x, -x, 1.0], np.eye(3) + 0.5),
        lambda x: MultivariateNormal([x, -x, 1.0], np.eye(3)[:, :, None] + x),
        lambda x: Mixture([x, 1 - x], [Normal([x, x, x], 1.0), Normal(np.ones((3, 1)), 3.0)]),
        lambda x: Joint(Categorical([x, 1 - x]), lambda k: Normal([x, k], np.array([1.0, 2])[k])),
    ],
)
def test_partly_missing_rows(law):
    y = [[0, 0, 1], [1, 0.5, 1], [0, np.nan, 1], [1, np.nan, np.nan], [np.nan] * 3, [0, 2, np.nan]]
    assert_same(Sketch(transition=lambda x, s: Dirac(x), observation=lambda x, s: law(x)), X, y)


@pytest.mark.parametrize(
    "law",
    [
        lambda x, step: Normal(0.9 * x, np.sqrt(step.dt)),
        lambda x, step: MultivariateNormal(x[::-1], [[step.dt, 0.3], [0.3, 1.0]]),
        lambda x, step: Joint(Poisson(abs(x[0])), lambda k: stats.laplace(x[1] + k)),
        lambda x, step: Independent(Jumps(x[0]), Jumps(x[1])),
    ],
)
def test_a_transition_density(law):
    series, rng = read_series(np.zeros(3)), np.random.default_rng(0)
    parents, x = rng.normal(size=(2, 30)), rng.integers(0, 3, (2, 30)).astype(float)
    model = Sketch(transition=law, initial=lambda step: Normal(np.zeros((2, 1)), 1.0))
    plan = Compiler(model, series).density_plan(1, 3, StateLayout(2, True, False))
    out, work = np.empty(30), aligned(4 * TILE + plan.scratch)
    assert programs.evaluate(plan.calls[plan.rows[1, 2]], parents, x, work, out)
    np.testing.assert_allclose(out, model.transition(parents, series.step(2)).logpdf(x), rtol=1e-11)

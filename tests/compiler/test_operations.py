"""Compiled operations, densities and draws against NumPy's and scipy's."""

import numpy as np
import pytest
from scipy import special, stats

import smckit
from smckit import distributions as d
from smckit._compiler._laws import draw
from smckit._compiler._operations import DRAWS, OPERATIONS
from smckit._compiler._program import compile_form, flatten
from smckit._compiler._recording import Recording, active
from smckit._compiler._symbols import Node, cells_of
from smckit._kernels.tiles import TILE
from tests.sketches import Sketch

EDGES = [0.0, 1.0, -1.0, 2.0, -3.0, 0.5, -0.25, 1e-12, 7.3, 300.0, -800.0, np.inf, -np.inf, np.nan]


def evaluate(function, *rows, tiles=1):
    """The cells that ``function`` makes of these rows of particles, computed by compiled code."""
    token = active.set(Recording())
    try:
        form, constants = flatten(function(*(Node("state", (k,)) for k in range(len(rows)))), [])
    finally:
        active.reset(token)
    program, rng = compile_form(form, 0), np.random.default_rng(0)
    count, results = len(rows[0]) if rows else TILE, []
    for _ in range(tiles):
        state = np.zeros((max(len(form.outputs), len(rows)), TILE))
        state[: len(rows), :count] = np.reshape(rows, (-1, count))
        arrays = state, np.zeros(program.scratch), np.array(constants, float)
        pointers = (np.ctypeslib.as_ctypes(array.ravel()) for array in arrays)
        program.function.ctypes(*pointers, int(rng.integers(2**63)), count)
        results.append(state[: len(form.outputs), :count])
    return np.hstack(results)


def test_every_operation_at_the_edges():
    names = [n for n in OPERATIONS if not n.startswith((*DRAWS, "bitwise", "invert", "where"))]
    ufuncs = [getattr(np, name, None) or getattr(special, name) for name in names]
    a, b = (axis.ravel() for axis in np.meshgrid(EDGES, EDGES))
    found = evaluate(lambda *both: [f(*both[: f.nin]) for f in ufuncs], a, b)
    for name, ufunc, values in zip(names, ufuncs, found, strict=True):
        # Densities use these two for positive numbers only.
        keep = (
            (a > 0) & (b > 0) & (np.maximum(a, b) < np.inf) if name.endswith("ln") else slice(None)
        )
        with np.errstate(all="ignore"):
            expected = ufunc(*(a, b)[: ufunc.nin]).astype(float)
        np.testing.assert_allclose(
            values[keep], expected[keep], 1e-11, 1e-14 + 1e-11 * name.endswith("ln"), err_msg=name
        )


def test_functions_across_components():
    def many(x):
        return [
            *(x.sum(axis=0), x.mean(axis=0), np.max(x, axis=0), np.linalg.norm(x, axis=0)),
            *(np.cumsum(x, axis=0)[1], np.array([2.0, 3, 4]) @ x, (x > 0).sum(axis=0)),
            *(np.roll(x, 1, axis=0)[0], np.clip(x[0], -0.5, 0.5), np.round(x[1], 1), x[2] ** 3),
            *(np.select([x[0] > 1, x[0] > 0], [x[1], x[2]], 7), (x[0] > 0) & ~(x[1] > 0)),
            *((5 * x[0]).astype(int) % 3, (5 * x[0]).astype(int) & 6, np.ones_like(x[0])),
        ]

    x = np.random.default_rng(0).normal(size=(3, 100))
    found = evaluate(lambda *rows: list(cells_of(many(np.stack(rows))).flat), *x)
    np.testing.assert_allclose(found, np.array(many(x), float), rtol=1e-12)


LAWS = [
    (lambda: d.Normal(1.0, 2.0), stats.norm(1, 2)),
    (lambda: d.StudentT(3.0, 1.0, 2.0), stats.t(3, 1, 2)),
    (lambda: d.LogNormal(0.5, 0.7), stats.lognorm(0.7, scale=np.exp(0.5))),
    (lambda: d.Gamma(0.3, 2.0), stats.gamma(0.3, scale=2)),
    (lambda: d.Gamma(40.0, 2.0), stats.gamma(40, scale=2)),
    (lambda: d.Beta(0.5, 3.0), stats.beta(0.5, 3)),
    (lambda: d.Uniform(-1.0, 3.0), stats.uniform(-1, 4)),
    (lambda: d.Poisson(2.5), stats.poisson(2.5)),
    (lambda: d.Poisson(400.0), stats.poisson(400)),
    (lambda: d.NegativeBinomial(2.5, 0.1), stats.nbinom(2.5, 0.1)),
    (lambda: d.Binomial(10, 0.8), stats.binom(10, 0.8)),
    (lambda: d.Binomial(5000, 0.3), stats.binom(5000, 0.3)),
    (lambda: d.Bernoulli(0.3), stats.bernoulli(0.3)),
    (lambda: d.Categorical([0.25, 0.5, 0.25]), stats.binom(2, 0.5)),
    (lambda: d.Mixture([0.25, 0.75], [d.Uniform(0, 1), d.Uniform(1, 4)]), stats.uniform(0, 4)),
]


def test_draws_follow_their_laws():
    found = evaluate(lambda: [draw(make())[0][0] for make, _ in LAWS], tiles=200)
    rng = np.random.default_rng(1)
    for values, (make, exact) in zip(found, LAWS, strict=True):
        masses = exact.pmf(values) if hasattr(exact.dist, "pmf") else 0.0
        uniforms = exact.cdf(values) - rng.random(values.size) * masses
        assert stats.kstest(uniforms, "uniform").pvalue > 1e-5, make()
    correlations = stats.spearmanr(found.T).statistic - np.eye(len(LAWS))
    assert abs(correlations).max() < 5 / np.sqrt(found.shape[1])


def test_densities_are_the_laws_own():
    def observation(x, step):
        return d.Independent(
            *(d.StudentT(x + 2, x, x), d.LogNormal(x, x), d.Gamma(x, 2 * x), d.Beta(x, 1 + x)),
            *(d.Uniform(-x, x), d.Poisson(x), d.NegativeBinomial(x, x), d.Binomial(5, x)),
            *(d.Bernoulli(x), d.Categorical([x, 1 - x]), d.Normal(x, x)),
            d.Mixture([x, 1 - x], [d.Dirac(0.0), d.Gamma(2.0, x)]),
            d.MultivariateNormal([x, -x], [[2.0, 0.5], [0.5, 1.0]]),
        )

    model = Sketch(
        initial=lambda step: d.Dirac(0.6),
        transition=lambda x, step: d.Dirac(0.9 * x),
        observation=observation,
    )
    y = smckit.simulate(model, 6, seed=0).observation.to_numpy().copy()
    y[2, ::2] = y[3, 1::2] = np.nan
    numpy, compiled = (
        smckit.log_likelihood(model, y, n_particles=3, engine=engine).log_likelihood.item()
        for engine in ("numpy", "compiled")
    )
    assert np.isfinite(numpy)
    assert compiled == pytest.approx(numpy, rel=1e-11)

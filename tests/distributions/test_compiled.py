"""Each law of one variable, and each law of shares, under the compiled engine."""

import numpy as np
import pytest
from scipy import stats

import smckit
from smckit import distributions as d
from tests.sketches import Sketch

# Of a particle's value between 0 and 1.
LAWS = {
    "StudentT": lambda x: d.StudentT(x + 2, x, x),
    "LogNormal": lambda x: d.LogNormal(x, x),
    "Gamma": lambda x: d.Gamma(x, 2 * x),
    "Beta": lambda x: d.Beta(x, 1 + x),
    "Uniform": lambda x: d.Uniform(-x, x),
    "Exponential": d.Exponential,
    "Laplace": lambda x: d.Laplace(1, x),
    "VonMises": lambda x: d.VonMises(5 * x, 9 * x),
    "TruncatedNormal": lambda x: d.TruncatedNormal(-9 * x, x, low=0),
    "Poisson": lambda x: d.Poisson(100 * x),
    "Binomial": lambda x: d.Binomial(np.round(1e9 * x), 1e-7 * x),
    "Bernoulli": d.Bernoulli,
    "NegativeBinomial": lambda x: d.NegativeBinomial(x, x / 9),
    "NegativeBinomial by its mean": lambda x: d.NegativeBinomial(10, mean=300 * x),
    "BetaBinomial": lambda x: d.BetaBinomial(30, x, 2),
    "RoundedNormal": lambda x: d.RoundedNormal(x, 4 * x),
    "Categorical": lambda x: d.Categorical([x / 2, x / 2, 1 - x]),
    "Multinomial": lambda x: d.Multinomial(200, [x / 2, x / 2, 1 - x]),
    "Multinomial of constants": lambda x: d.Multinomial(9, [0.2, 0.8]),
    "EulerMultinomial": lambda x: d.EulerMultinomial(np.round(500 * x), [x, 0.1, 0.3], 0.5),
}


@pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
def test_densities_are_numpys_with_components_missing_too(law):
    model = Sketch(
        initial=lambda step: d.Dirac(0.6),
        transition=lambda x, step: d.Dirac(0.9 * x),
        observation=lambda x, step: law(x),
    )
    y = smckit.simulate(model, 6, seed=0).observation.to_numpy().astype(float)
    y.flat[4] = np.nan
    numpy, compiled = (
        smckit.log_likelihood(model, y, n_particles=3, engine=engine).log_likelihood.item()
        for engine in ("numpy", "compiled")
    )
    assert np.isfinite(numpy)
    assert compiled == pytest.approx(numpy, rel=1e-11)


@pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
def test_draws_follow_numpys(law):
    model = Sketch(
        initial=lambda step: d.Joint(d.Uniform(0.2, 0.9), law),
        transition=lambda x, step: d.Dirac(x),
        observation=lambda x, step: d.Normal(0.0, 1.0),
    )
    draws = []
    for seed, engine in enumerate(["numpy", "compiled"]):
        live = smckit.Filter(model, n_particles=10_000, engine=engine, seed=seed)
        live.update(0.0)
        draws.append(np.asarray(live.particles))
    for numpy, compiled in zip(*draws, strict=True):
        assert stats.ks_2samp(numpy, compiled, method="asymp").pvalue > 1e-6

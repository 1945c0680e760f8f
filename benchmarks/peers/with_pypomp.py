"""Likelihoods by `pypomp`, in its default float32, with `@vectorized` and its fastest samplers."""

import functools
import json
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pypomp
from jax.scipy import stats
from pypomp.models import UKMeasles, dacca
from pypomp.random import fast_binomial
from serve import serve


def outbreak(parameters, data):
    def rinit(theta_, key, covars, t0):
        return {"S": theta_["population"] - theta_["seeded"], "I": theta_["seeded"], "cases": 0.0}

    @pypomp.vectorized
    def rproc(X_, theta_, key, covars, t, dt):
        susceptible, ill, (first, second) = X_["S"], X_["I"], jax.random.split(key)
        force = theta_["beta"] * ill / theta_["population"]
        infected = fast_binomial(first, susceptible, -jnp.expm1(-force * dt))
        recovered = fast_binomial(
            second, ill, jnp.full_like(ill, -jnp.expm1(-theta_["gamma"] * dt))
        )
        return {
            "S": susceptible - infected,
            "I": ill + infected - recovered,
            "cases": X_["cases"] + infected,
        }

    def dmeas(Y_, X_, theta_, covars, t):
        return stats.nbinom.logpmf(Y_["y"], 10, 10 / (10 + theta_["reporting"] * X_["cases"]))

    options = {"statenames": ["S", "I", "cases"], "accumvars": ["cases"], "nstep": 7}
    return _build(parameters, data, rinit=rinit, rproc=rproc, dmeas=dmeas, **options)


def volatility(parameters, data):
    # pypomp's first state comes before the first observation. It is stationary, so it is alike.
    def rinit(theta_, key, covars, t0):
        return {"x": theta_["sigma"] / jnp.sqrt(1 - theta_["phi"] ** 2) * jax.random.normal(key)}

    @pypomp.vectorized
    def rproc(X_, theta_, key, covars, t, dt):
        noise = jax.random.normal(key, X_["x"].shape)
        return {"x": theta_["phi"] * X_["x"] + theta_["sigma"] * noise}

    def dmeas(Y_, X_, theta_, covars, t):
        return stats.norm.logpdf(Y_["y"], 0.0, theta_["beta"] * jnp.exp(X_["x"] / 2))

    options = {"statenames": ["x"], "nstep": 1}
    return _build(parameters, data, rinit=rinit, rproc=rproc, dmeas=dmeas, **options)


def _build(parameters, data, **options):
    rows = pd.DataFrame({"y": np.array(data, float)}, index=np.arange(1.0, len(data) + 1))
    return pypomp.Pomp(ys=rows, theta=pypomp.PompParameters(parameters), t0=0.0, **options)


@functools.cache
def london():
    parameters = UKMeasles.AK_mles()["London"].to_dict()
    return UKMeasles.pomp("London", pypomp.PompParameters(parameters), clean=True), parameters


def measles_problem():
    """pypomp's own London measles: its data, covariates and parameters."""
    model, parameters = london()
    return {
        "parameters": parameters | {"start": float(model.t0)},
        "data": model.ys.to_dict("tight"),
        "covariates": model.covars[["pop", "birthrate"]].to_dict("tight"),
    }


def folder():
    return str(Path(pypomp.__file__).parent)


@functools.cache
def _model(name, problem):
    makers = {"Outbreak": outbreak, "Volatility": volatility, "Cholera": dacca}
    return london()[0] if name == "Measles" else makers[name](**json.loads(problem))


def run_filter(n_particles, model, **problem):
    built, key = _model(model, json.dumps(problem)), jax.random.key(0)
    start = time.perf_counter()
    built.pfilter(J=n_particles, key=key)
    value = float(np.ravel(built.theta.logLik)[0])
    return {"seconds": time.perf_counter() - start, "log_likelihood": value}


if __name__ == "__main__":
    serve(run_filter, measles_problem, folder)

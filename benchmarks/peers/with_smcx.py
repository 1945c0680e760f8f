"""The volatility model's likelihood, as a user of `smcx` would write it, in its default float32."""

import functools
import time

import jax
import jax.numpy as jnp
import smcx
from jax.scipy.stats import norm
from serve import serve


@functools.partial(jax.jit, static_argnames="n_particles")
def log_likelihood(key, data, phi, sigma, beta, n_particles):
    return smcx.bootstrap_filter(
        key,
        lambda key, n: sigma / jnp.sqrt(1 - phi**2) * jax.random.normal(key, (n, 1)),
        lambda key, x: phi * x + sigma * jax.random.normal(key, x.shape),
        lambda y, x: norm.logpdf(y[0], 0.0, beta * jnp.exp(x[0] / 2)),
        data,
        n_particles,
        store_history=False,
    ).marginal_loglik


def run_filter(n_particles, model, parameters, data):
    key, data = jax.random.key(0), jnp.array(data)
    start = time.perf_counter()
    value = float(log_likelihood(key, data, n_particles=n_particles, **parameters))
    return {"seconds": time.perf_counter() - start, "log_likelihood": value}


if __name__ == "__main__":
    serve(run_filter)

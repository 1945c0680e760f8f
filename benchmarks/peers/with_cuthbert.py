"""The volatility model's likelihood, as a user of `cuthbert` would write it, in float64."""

import functools
import time

import jax
import jax.numpy as jnp
from cuthbert import filter as run_through
from cuthbert.smc.particle_filter import build_filter
from cuthbertlib.resampling import adaptive, systematic
from jax.scipy.stats import norm
from serve import serve

jax.config.update("jax_enable_x64", True)


@functools.partial(jax.jit, static_argnames="n_particles")
def log_likelihood(key, data, phi, sigma, beta, n_particles):
    # cuthbert's first state comes before the first observation. It is stationary, so it is alike.
    bootstrap = build_filter(
        init_sample=lambda key: sigma / jnp.sqrt(1 - phi**2) * jax.random.normal(key),
        propagate_sample=lambda key, x, y: phi * x + sigma * jax.random.normal(key),
        log_potential=lambda previous, x, y: norm.logpdf(y, 0.0, beta * jnp.exp(x / 2)),
        n_filter_particles=n_particles,
        resampling_fn=adaptive.ess_decorator(systematic.resampling, 0.5),
    )
    first, rest = jax.random.split(key)
    states = run_through(bootstrap, data, bootstrap.init_prepare(key=first), key=rest)
    return states.log_normalizing_constant[-1]


def run_filter(n_particles, model, parameters, data):
    key, data = jax.random.key(0), jnp.array(data)
    start = time.perf_counter()
    value = float(log_likelihood(key, data, n_particles=n_particles, **parameters))
    return {"seconds": time.perf_counter() - start, "log_likelihood": value}


if __name__ == "__main__":
    serve(run_filter)

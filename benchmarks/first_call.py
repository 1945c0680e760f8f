"""Run by `harness.first_call`, which gives a cache folder, and a pickled job on standard input."""

import pickle
import sys
import time
from pathlib import Path

import scipy.special  # noqa: F401

import smckit
from smckit._kernels.vector import cache
from smckit.distributions import Normal


class Other(smckit.Model):
    """Running it does the imports, and loads the kernels that all models share."""

    def initial(self, step):
        return Normal(0.0, 1.0)

    def transition(self, x, step):
        return Normal(abs(x), 1.0)

    def observation(self, x, step):
        return Normal(x, 1.0 + x * x)


sys.path[:] = pickle.load(sys.stdin.buffer)
model, data, inputs = pickle.load(sys.stdin.buffer)
smckit.log_likelihood(Other(), [0.0, 0.0], engine="compiled")
cache.folder = lambda: Path(sys.argv[1])
start = time.perf_counter()
smckit.log_likelihood(model, data, inputs=inputs, n_particles=200, engine="compiled")
print(time.perf_counter() - start)

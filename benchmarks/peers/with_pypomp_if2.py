"""Iterated filtering on the Dacca cholera model by `pypomp`, in its default float32."""

import time
from pathlib import Path

import jax
import pypomp
from pypomp.models import dacca
from serve import serve

# The random walk of the IF2 paper's own run on this model, on pypomp's estimation scale.
SD, COOLING = 0.02, 0.5


def folder():
    return str(Path(pypomp.__file__).parent)


def run_if2(start, n_particles, iterations, seed):
    """From ``start``, a mapping of the parameters to fit. Only a first call compiles."""
    model = dacca()
    held = _parameters(model)
    walk = pypomp.RWSigma({name: SD * (name in start) for name in held})
    options = {"J": n_particles, "M": iterations, "rw_sd": walk.geometric_cooling(COOLING)}
    began = time.process_time()
    model.mif(**options, key=jax.random.key(seed), theta=pypomp.PompParameters(held | start))
    ended = _parameters(model)
    return {"seconds": time.process_time() - began, "end": {name: ended[name] for name in start}}


def _parameters(model):
    return {name: float(value) for name, value in model.theta.params(as_list=True)[0].items()}


if __name__ == "__main__":
    serve(folder, run_if2)

"""The compiled likelihood beside particles and cuthbert, on one core."""

import os
import subprocess
import sys
import tempfile

import numba
import numpy as np
from harness import HERE, Figure, peer, race, timed
from models import Volatility, daily_returns, problem

import smckit
from sections.filtering import check_agreement
from smckit._kernels.compiler import FAST_MATH
from smckit._kernels.elementary import exp_of_weight
from smckit._kernels.random import fill_normal, random_bits

TARGETS = {100: 100, 1_000: 25, 10_000: 12}
STEPS = {100: 5000, 1_000: 5000, 10_000: 1000}

FIRST_CALL = """
import time
import smckit
from models import Volatility

run = smckit.log_likelihood
start = time.perf_counter()
run(Volatility(), [0.1, 0.2, 0.3], engine="compiled")
print(time.perf_counter() - start)
"""


def measure():
    with (
        peer("particles", "with_particles.py") as particles,
        peer("cuthbert", "with_cuthbert.py") as cuthbert,
    ):
        for n in TARGETS:
            yield from compare(particles, cuthbert, daily_returns(STEPS[n]), n)
    with tempfile.TemporaryDirectory() as cache:
        yield Figure("first call ever, with an empty cache", first_call(cache), "s", most=10)
        yield Figure("first call in a later process", first_call(cache), "s", most=10)


def compare(particles, cuthbert, data, n):
    model, size = Volatility(), n * len(data)
    runs = {
        "particles": lambda: particles(
            "run_filter", n_particles=n, moments=False, **problem(model, data)
        ),
        "cuthbert": lambda: cuthbert("run_filter", n_particles=n, **problem(model, data)),
    }
    for run in runs.values():
        check_agreement(run(), smckit.log_likelihood(model, data, n_particles=n, engine="compiled"))
    compiled = timed(smckit.log_likelihood, model, data, n_particles=n, engine="compiled")
    seconds = race(
        {
            **{name: lambda run=run: run()["seconds"] for name, run in runs.items()},
            "the NumPy engine": timed(smckit.log_likelihood, model, data, n_particles=n),
            # A short call is timed as it is used, in a loop, and not straight after a peer.
            "compiled": lambda: min(compiled() for _ in range(3)),
            "floor": timed(floor, np.zeros(256), size // 256),
        },
        rounds=3,
    )
    cost = {name: value / size * 1e9 for name, value in seconds.items()}
    for name in ("particles", "cuthbert", "the NumPy engine"):
        limits = {"least": TARGETS[n]} if name == "particles" else {}
        yield Figure(
            f"{n:,} particles, {len(data):,} steps: speed-up over {name}",
            cost[name] / cost["compiled"],
            "x",
            detail=f"{cost[name]:.1f} / {cost['compiled']:.1f} ns a particle-step",
            **limits,
        )
    yield Figure(
        f"{n:,} particles: the floor's speed-up over particles",
        cost["particles"] / cost["floor"],
        "x",
        detail=f"one normal draw and one exponential take {cost['floor']:.1f} ns",
    )


@numba.njit(error_model="numpy", fastmath=FAST_MATH)
def floor(tile, repeats):
    """The least that any filter does for a particle, by our kernels, in the first-level cache."""
    total = 0.0
    for repeat in range(repeats):
        fill_normal(random_bits(np.uint64(1), repeat), tile)
        for i in range(tile.size):
            total += exp_of_weight(tile[i])
    return total


def first_call(cache):
    """The seconds of a first call in a new process, which compiles the model."""
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    command = [sys.executable, "-c", FIRST_CALL]
    done = subprocess.run(command, cwd=HERE, env=environment, capture_output=True, check=True)
    return float(done.stdout)

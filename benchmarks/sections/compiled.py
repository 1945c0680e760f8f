"""The compiled likelihood beside particles, cuthbert, smcx and pypomp, on one core."""

import contextlib
import functools
import os
import subprocess
import sys
import tempfile

import numba
import numpy as np
from harness import HERE, Figure, first_call, peer, race, timed
from models import Volatility, daily_returns, problem

import smckit
from sections.filtering import check_agreement
from smckit._kernels.compiler import FAST_MATH
from smckit._kernels.elementary import exp_of_weight
from smckit._kernels.random import fill_normal, random_bits

TARGETS = {100: 100, 1_000: 25, 10_000: 12}
STEPS = {100: 5000, 1_000: 5000, 10_000: 1000}

FIRST_EVER = """
import time
import smckit
from models import Volatility

run = smckit.log_likelihood
start = time.perf_counter()
run(Volatility(), [0.1, 0.2, 0.3], engine="compiled")
print(time.perf_counter() - start)
"""
PEERS = ("particles", "cuthbert", "smcx", "pypomp")  # the last two work in float32


def measure():
    with contextlib.ExitStack() as stack:
        peers = {name: stack.enter_context(peer(name, f"with_{name}.py")) for name in PEERS}
        for n in TARGETS:
            yield from compare(peers, daily_returns(STEPS[n]), n)
    with tempfile.TemporaryDirectory() as cache:
        yield Figure("first call ever, with an empty cache", first_ever(cache), "s", most=10)
        yield Figure("first call in a later process", first_ever(cache), "s", most=10)
    with tempfile.TemporaryDirectory() as cache:
        new, later = (first_call(cache, Volatility(), daily_returns(100)) for _ in range(2))
    yield Figure("compiling a new model", new, "s", most=1)
    yield Figure("loading it in a later process", later, "s", most=0.1)


def compare(peers, data, n):
    model, size = Volatility(), n * len(data)
    runs = {
        name: functools.partial(call, "run_filter", n_particles=n, **problem(model, data))
        for name, call in peers.items()
    }
    runs["particles"] = functools.partial(runs["particles"], moments=False)
    for run in runs.values():
        check_agreement(run(), smckit.log_likelihood(model, data, n_particles=n, engine="compiled"))
    compiled = timed(smckit.log_likelihood, model, data, n_particles=n, engine="compiled")
    seconds = race(
        {
            **{name: lambda run=run: run()["seconds"] for name, run in runs.items()},
            "the NumPy engine": timed(
                smckit.log_likelihood, model, data, n_particles=n, engine="numpy"
            ),
            # A short call is timed as it is used, in a loop, and not straight after a peer.
            "compiled": lambda: min(compiled() for _ in range(3)),
            "floor": timed(floor, np.zeros(256), size // 256),
        },
        rounds=3,
    )
    cost = {name: value / size * 1e9 for name, value in seconds.items()}
    for name in (*PEERS, "the NumPy engine"):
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
    """One normal draw and one exponential for a particle, by numba, in the first-level cache."""
    total = 0.0
    for repeat in range(repeats):
        fill_normal(random_bits(np.uint64(1), repeat), tile)
        for i in range(tile.size):
            total += exp_of_weight(tile[i])
    return total


def first_ever(cache):
    """The seconds of a first call in a new process, with its imports and numba's kernels."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_CACHE")}
    environment["NUMBA_CACHE_DIR"] = cache
    command = [sys.executable, "-c", FIRST_EVER]
    done = subprocess.run(command, cwd=HERE, env=environment, capture_output=True, check=True)
    return float(done.stdout)

"""How the filter's time and memory grow, and how soon the command line answers."""

import subprocess
import sys

import numpy as np
from harness import HERE, Figure, peak_megabytes, race, timed
from models import Volatility, simulated

import smckit

NILE = "local-level(level_sd=38.3, noise_sd=122.9, initial_mean=1000, initial_sd=500)"
LINEAR = 13  # ten times the work may cost this much more, as it spills out of the caches

SETUP = """
import numpy as np, smckit
from models import Volatility
data = np.random.default_rng(0).normal(0, 0.7, {n_steps})
smckit.filter(Volatility(), data[:200], n_particles=100, engine={engine!r})  # loads the kernels
# measure
smckit.{function}(Volatility(), data, n_particles={n}, seed=0, engine={engine!r})
"""


def measure():
    yield from times()
    yield from memory()
    command = [sys.executable, "-m", "smckit", "filter", "examples/data/nile.csv", "--model", NILE]
    run = timed(subprocess.run, command, cwd=HERE.parent, capture_output=True, check=True)
    yield Figure("the README's run, with cached kernels", race({"": run})[""], "s", most=3)


def times():
    data = simulated(Volatility(), 200)

    def growth(label, *sizes):
        runners = {
            (n_steps, n): timed(
                smckit.filter, Volatility(), np.resize(data, n_steps), n_particles=n
            )
            for n_steps, n in sizes
        }
        less, more = race(runners, rounds=3).values()
        return Figure(label, more / less, "x", most=LINEAR, detail=f"{more:.3f} / {less:.3f} s")

    yield growth("time, 20,000 steps over 2,000", (2_000, 1000), (20_000, 1000))
    yield growth("time, 100,000 particles over 10,000", (200, 10_000), (200, 100_000))
    yield growth("time, 1,000,000 particles over 100,000", (50, 100_000), (50, 1_000_000))


def memory():
    def peak(function, n_steps, n, engine):
        return peak_megabytes(SETUP.format(function=function, n_steps=n_steps, n=n, engine=engine))

    for engine in ("numpy", "compiled"):
        label = f"{engine}: memory a particle, at a million"
        yield Figure(label, peak("filter", 150, 10**6, engine), "B", most=200)

    # One leaked number a particle a step would be 8,000 bytes. What is allowed is for the checked
    # copy of the data and for judging `reliable`, each done once, on whole columns. A compiled
    # filter also holds a bounded plan of its next rows.
    short, long = 20_000, 200_000
    kept = smckit.filter(Volatility(), np.zeros(1000)).nbytes / 1000
    for function, result in {"filter": kept, "log_likelihood": 0}.items():
        less, more = (peak(function, n_steps, 1000, "numpy") for n_steps in (short, long))
        growth = (more - less) * 1e6 / (long - short)
        label = f"{function}: memory a step beyond the result, {long:,} steps"
        yield Figure(label, growth - result, "B", most=48, detail=f"the result: {result:.0f} B")

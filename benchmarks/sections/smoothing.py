"""Smoothing beside particles' MCMC backward sampler, on one core."""

import sys
import time

import numpy as np
from harness import HERE, Figure, peak_megabytes, peer, race, timed
from models import Volatility, daily_returns, problem, simulated

import smckit

TARGETS = {"segmented": 5, "ffbsi": 10}
PARTICLES, REPLICATES = 2000, 30
LONG_RUN = """
import smckit
from models import Volatility, simulated
smckit.smooth(Volatility(), simulated(Volatility(), 50_000), method={!r}, progress=False)
"""


def measure():
    yield from beside_the_peer(Volatility(), daily_returns(1000))
    yield from cost_of_error_bars(Volatility(), daily_returns(1000))
    yield from on_long_series(Volatility(), simulated(Volatility(), 50_000))


def beside_the_peer(model, data):
    sys.path.append(str(HERE.parent))
    from tests import oracles

    exact = oracles.volatility(data).smoothed[:, 0]

    def ours(method, seed):
        start = time.perf_counter()
        options = {"n_particles": PARTICLES, "seed": seed, "engine": "compiled"}
        result = smckit.smooth(model, data, method=method, **options)
        return {"seconds": time.perf_counter() - start, "means": result.estimate.values[:, 0]}

    runs = {name: [] for name in ("particles", *TARGETS)}
    with peer("particles", "with_particles.py") as call:
        for seed in range(REPLICATES):
            options = {"n_particles": PARTICLES, "seed": seed, **problem(model, data)}
            runs["particles"].append(call("run_smoother", **options))
            for method in TARGETS:
                runs[method].append(ours(method, seed))
    seconds = {name: min(run["seconds"] for run in rows) for name, rows in runs.items()}
    errors = {
        name: np.mean([(run["means"] - exact) ** 2 for run in rows]) for name, rows in runs.items()
    }
    for method, least in TARGETS.items():
        pair = ("particles", method)
        theirs, mine = (errors[name] * seconds[name] for name in pair)
        detail = " / ".join(f"{errors[name]:.2e} x {seconds[name]:.3f} s" for name in pair)
        label = f"{method}: gain in squared error x time"
        yield Figure(label, theirs / mine, "x", least=least, detail=detail)


def cost_of_error_bars(model, data):
    for method in (*TARGETS, "two-filter", "path", "fixed-lag"):
        options = {"method": method, "n_particles": PARTICLES, "engine": "compiled"}
        runners = {
            variance: timed(smckit.smooth, model, data, variance=variance, **options)
            for variance in ("alvar", None)
        }
        more, less = race(runners, rounds=3).values()
        detail = f"{more:.3f} / {less:.3f} s"
        yield Figure(f"{method}: time with error bars", more / less, "x", most=2, detail=detail)


def on_long_series(model, data):
    for method in TARGETS:
        options = {"method": method, "engine": "compiled"}
        runners = {n: timed(smckit.smooth, model, data[:n], **options) for n in (5000, 50_000)}
        short, long = race(runners, rounds=2).values()
        label = f"{method}, 1,000 particles, 50,000 steps"
        detail = f"{long:.2f} / {short:.2f} s"
        yield Figure(f"{label}: time over 5,000", long / short, "x", most=12, detail=detail)
        megabytes = peak_megabytes(f"# measure{LONG_RUN.format(method)}")
        yield Figure(f"{label}: peak memory", megabytes, "MB", most=500)

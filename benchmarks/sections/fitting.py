"""Fitting stochastic volatility beside particles' PMMH, on one core."""

import time

import arviz
import numpy as np
from harness import Figure, peer
from models import Volatility, daily_returns, problem

import smckit
from smckit.distributions import Beta, Gamma, LogNormal

# The peer's script has the same priors. Both sides start from the model's values, run one chain
# of this length, and are charged for the warm-up. The peer's speed sets the series' length.
PRIORS = {"phi": Beta(20, 1.5), "sigma": Gamma(2, 0.1), "beta": LogNormal(0, 1)}
STEPS, WARMUP, DRAWS = 200, 500, 1500
PEER_PARTICLES = 300  # its time for a step hardly falls below this, and its chain mixes worse
OUR_RUNS = 5


def measure():
    model, data = Volatility(), daily_returns(STEPS)
    smckit.fit(model, data, priors=PRIORS, draws=1, warmup=0)  # compile
    ours = [our_chain(model, data, seed) for seed in range(OUR_RUNS)]
    with peer("particles", "with_particles.py") as call:
        call("run_filter", n_particles=100, moments=False, **problem(model, data))  # compile
        options = {"n_particles": PEER_PARTICLES, "iterations": WARMUP + DRAWS, "seed": 0}
        theirs = call("run_pmmh", **options, **problem(model, data))
    their_draws = {name: np.array(theirs["draws"][name][WARMUP:]) for name in PRIORS}
    check_agreement(their_draws, ours[0][0])
    our_size = np.mean([least_effective(draws) for draws, _ in ours])
    our_seconds = np.mean([seconds for _, seconds in ours])
    their_size, their_seconds = least_effective(their_draws), theirs["seconds"]
    for name, size, seconds in [
        ("fit", our_size, our_seconds),
        ("particles", their_size, their_seconds),
    ]:
        detail = f"{size:.0f} in {seconds:.1f} s, for the slowest parameter"
        yield Figure(f"{name}: effective draws a second", size / seconds, detail=detail)
    speed_up = (our_size / our_seconds) / (their_size / their_seconds)
    yield Figure("speed-up in effective draws a second", speed_up, "x", least=30)
    yield Figure("speed-up in iterations a second", their_seconds / our_seconds, "x")


def our_chain(model, data, seed):
    start = time.perf_counter()
    result = smckit.fit(
        model, data, priors=PRIORS, draws=DRAWS, warmup=WARMUP, chains=1, seed=seed, progress=False
    )
    return {name: result[name].values[0] for name in PRIORS}, time.perf_counter() - start


def least_effective(draws):
    return min(float(arviz.ess(values)) for values in draws.values())


def check_agreement(theirs, ours):
    """A race means nothing unless both sides find the same posterior."""
    for name in PRIORS:
        gap = abs(theirs[name].mean() - ours[name].mean())
        error = np.hypot(arviz.mcse(theirs[name]), arviz.mcse(ours[name])).item()
        if gap > 6 * error:
            raise SystemExit(f"The peer's mean of {name} is {gap:.3f} from ours, ± {error:.3f}.")

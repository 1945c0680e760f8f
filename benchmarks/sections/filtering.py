"""Filtering beside particles, on one core."""

import numpy as np
from harness import Figure, peer, race, timed
from models import Tracking, Volatility, daily_returns, problem, simulated

import smckit

FILTER_TARGETS = {1_000: 6, 10_000: 5, 100_000: 5}


def measure():
    # Each with the most particle-steps in a run, and the rounds: the peer is slow on four states.
    cases = {
        "volatility": (Volatility(), daily_returns(1000), 10_000_000, 15),
        "four states": (Tracking(), simulated(Tracking(), 300), 3_000_000, 7),
    }
    # The model's own line. NumPy vectorises it only with AVX-512, and it bounds every speed-up.
    x = np.random.default_rng(0).normal(size=10_000)
    floor = race({"exp": timed(Volatility().observation, x, None)}, rounds=200)["exp"]
    yield Figure("volatility: the user's beta * np.exp(x / 2), a particle", floor * 1e5, "ns")
    with peer("particles", "with_particles.py") as call:
        for name, (model, data, work, rounds) in cases.items():
            for n in FILTER_TARGETS:
                yield from compare(call, name, model, data[: work // n], n, rounds)


def compare(call, name, model, data, n, rounds):
    def theirs(moments):
        return call("run_filter", n_particles=n, moments=moments, **problem(model, data))

    check_agreement(theirs(False), smckit.log_likelihood(model, data, n_particles=n))
    seconds = race(
        {
            "their filter": lambda: theirs(True)["seconds"],
            "filter": timed(smckit.filter, model, data, n_particles=n),
            "their likelihood": lambda: theirs(False)["seconds"],
            "likelihood": timed(smckit.log_likelihood, model, data, n_particles=n),
        },
        rounds=rounds,
    )
    seconds |= race(
        {v: timed(smckit.filter, model, data, n_particles=n, variance=v) for v in ("alvar", None)},
        rounds=7,
    )

    def ratio(what, over, under, **limits):
        a, b = (seconds[key] / n / len(data) * 1e9 for key in (over, under))
        detail = f"{a:.1f} / {b:.1f} ns a particle-step"
        return Figure(f"{name}, {n:,} particles: {what}", a / b, "x", detail=detail, **limits)

    yield ratio("filter speed-up", "their filter", "filter", least=FILTER_TARGETS[n])
    limits = {"least": 7} if n == 10_000 else {}
    yield ratio("log_likelihood speed-up", "their likelihood", "likelihood", **limits)
    yield ratio("cost of ALVar", "alvar", None, most=1.5)


def check_agreement(theirs, ours):
    """A race means nothing unless both sides solve the same problem."""
    gap = abs(theirs["log_likelihood"] - ours.log_likelihood.item())
    mcse = ours.log_likelihood_mcse.item()
    if gap > 10 * (mcse + mcse**2):
        raise SystemExit(
            f"The peer's log-likelihood is {gap:.2f} from ours, whose error is {mcse:.2f}."
        )

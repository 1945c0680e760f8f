"""Filtering beside particles, on one core."""

from harness import Figure, peer, race, timed
from models import Tracking, Volatility, daily_returns, problem, simulated

import smckit

FILTER_TARGETS = {1_000: 6, 10_000: 5, 100_000: 5}


def measure():
    cases = {
        "volatility": (Volatility(), daily_returns(1000)),
        "four states": (Tracking(), simulated(Tracking(), 300)),
    }
    with peer("particles", "with_particles.py") as call:
        for name, (model, data) in cases.items():
            for n in FILTER_TARGETS:
                yield from compare(call, name, model, data[: 30_000_000 // n], n)


def compare(call, name, model, data, n):
    def theirs(moments):
        return call("run_filter", n_particles=n, moments=moments, **problem(model, data))

    check_agreement(theirs(False), smckit.log_likelihood(model, data, n_particles=n))
    seconds = race(
        {
            "their filter": lambda: theirs(True)["seconds"],
            "filter": timed(smckit.filter, model, data, n_particles=n),
            "no variance": timed(smckit.filter, model, data, n_particles=n, variance=None),
            "their likelihood": lambda: theirs(False)["seconds"],
            "likelihood": timed(smckit.log_likelihood, model, data, n_particles=n),
        },
        rounds=7 if n < 100_000 else 3,
    )

    def ratio(what, over, under, **limits):
        a, b = (seconds[key] / n / len(data) * 1e9 for key in (over, under))
        detail = f"{a:.1f} / {b:.1f} ns a particle-step"
        return Figure(f"{name}, {n:,} particles: {what}", a / b, "x", detail=detail, **limits)

    yield ratio("filter speed-up", "their filter", "filter", least=FILTER_TARGETS[n])
    limits = {"least": 7} if n == 10_000 else {}
    yield ratio("log_likelihood speed-up", "their likelihood", "likelihood", **limits)
    yield ratio("cost of ALVar", "filter", "no variance", most=1.5)


def check_agreement(theirs, ours):
    """A race means nothing unless both sides solve the same problem."""
    gap = abs(theirs["log_likelihood"] - ours.log_likelihood.item())
    mcse = ours.log_likelihood_mcse.item()
    if gap > 10 * (mcse + mcse**2):
        raise SystemExit(
            f"The peer's log-likelihood is {gap:.2f} from ours, whose error is {mcse:.2f}."
        )

"""Filtering with error bars, beside particles with means and variances, on one core."""

import numpy as np
from harness import Figure, peer, race, timed
from models import Tracking, Volatility, daily_returns, problem, simulated

import smckit

COUNTS = (100, 1_000, 10_000, 100_000)


def measure():
    # Each with the most particle-steps in a run, the rounds, and the compiled filter's targets.
    cases = {
        "volatility": (Volatility(), daily_returns(2000), 10_000_000, 7, (30, 20, 10, 10)),
        "four states": (Tracking(), simulated(Tracking(), 1000), 3_000_000, 5, (8, 8, 8, 8)),
    }
    with peer("particles", "with_particles.py") as call:
        for name, (model, data, work, rounds, targets) in cases.items():
            yield Figure(f"{name}: the model's own machine code", floor(model, data), "ns")
            for n, target in zip(COUNTS, targets, strict=True):
                yield from compare(call, name, model, data[: work // n], n, rounds, target)


def floor(model, data, n=4096):
    """The time for each particle of one draw and one density, which no filter can go below."""
    task = smckit.extend.Task.create(model, data, engine="compiled")
    evaluator, step, rng = task.evaluator, task.series.step(1), task.rng()

    def seconds(count):
        x = evaluator.draw(None, count, task.series.step(0), rng)

        def both():
            evaluator.observation_logpdf(evaluator.draw(x, count, step, rng), step)

        return race({"both": timed(both)}, rounds=300)["both"]

    return (seconds(2 * n) - seconds(n)) / n * 1e9  # the difference leaves out Python's share


def compare(call, name, model, data, n, rounds, target):
    def theirs():
        return call("run_filter", n_particles=n, moments=True, **problem(model, data))

    def ours(function, engine, **options):
        return timed(function, model, data, n_particles=n, engine=engine, **options)

    for engine in ("numpy", "compiled") if n > 100 else ():
        check_agreement(theirs(), smckit.filter(model, data, n_particles=n, engine=engine))
    seconds = race(
        {
            "particles": lambda: theirs()["seconds"],
            "compiled": ours(smckit.filter, "compiled"),
            "no error bars": ours(smckit.filter, "compiled", variance=None),
            "numpy": ours(smckit.filter, "numpy"),
        },
        rounds=rounds,
    )

    def ratio(what, over, under, least=-np.inf):
        a, b = (seconds[key] / n / len(data) * 1e9 for key in (over, under))
        detail = f"{a:.1f} / {b:.1f} ns a particle-step"
        return Figure(f"{name}, {n:,} particles: {what}", a / b, "x", least=least, detail=detail)

    yield ratio("compiled speed-up", "particles", "compiled", target)
    yield ratio("NumPy engine's speed-up", "particles", "numpy", 5 if n > 100 else -np.inf)
    yield ratio("cost of ALVar, compiled", "compiled", "no error bars")


def check_agreement(theirs, ours):
    """A race means nothing unless both sides solve the same problem."""
    gap = abs(theirs["log_likelihood"] - ours.log_likelihood.item())
    mcse = ours.log_likelihood_mcse.item()
    if gap > 10 * (mcse + mcse**2):
        raise SystemExit(
            f"The peer's log-likelihood is {gap:.2f} from ours, whose error is {mcse:.2f}."
        )

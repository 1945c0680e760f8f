"""The cost of αSMC's interactions beside resampling at every step, on one core."""

from harness import Figure, peak_megabytes, race, timed
from models import Volatility, daily_returns

import smckit

# At ess=0.9 the adaptive rules interact at most steps, and not at one in several.
TARGETS = {
    "islands(n=10)": 2,
    "islands(n=1000)": 2,
    "simple(ess=0.5)": 2,
    "simple(ess=0.9)": 2,
    "random(ess=0.5)": 3,
    "random(ess=0.9)": 3,
    "greedy(ess=0.5)": 5,
    "greedy(ess=0.9)": 5,
}
RING = "ring(neighbours=2)"
MILLION = 1_000_000

# One bit for each pair of a million particles would be 125,000 bytes a particle.
_MOST_BYTES = 500
_PROBE = """
import smckit
options = dict(model="ar1(noise_sd=0.3)", data=[1, 2, 0, 1], interaction={spec!r}, seed=1)
smckit.log_likelihood(n_particles=2000, **options)
# measure
smckit.log_likelihood(n_particles={n}, **options)
"""


def measure():
    returns = daily_returns(1000)
    for n in (10_000, 100_000):
        cost = nanoseconds([*TARGETS, RING], returns[: 10_000_000 // n], n, rounds=5)
        for spec, most in TARGETS.items():
            yield beside_always(spec, n, cost, most=most)
        yield beside_always(RING, n, cost)

    specs = ["islands(n=1000)", "simple(ess=0.9)", "random(ess=0.9)", "greedy(ess=0.9)", RING]
    cost = nanoseconds(specs, returns[:20], MILLION, rounds=2)
    for spec in specs:
        yield beside_always(spec, MILLION, cost)
    for spec in ["always", *specs]:
        peak = peak_megabytes(_PROBE.format(spec=spec, n=MILLION)) * 1e6 / MILLION
        label = f"{MILLION:,} particles: {spec}, memory a particle"
        yield Figure(label, peak, "bytes", most=_MOST_BYTES)


def nanoseconds(specs, data, n, rounds):
    """The time of `log_likelihood` for each particle and step, by interaction."""
    runners = {
        spec: timed(
            smckit.log_likelihood, Volatility(), data, n_particles=n, interaction=spec, seed=1
        )
        for spec in ["always", *specs]
    }
    return {spec: 1e9 * time / n / len(data) for spec, time in race(runners, rounds).items()}


def beside_always(spec, n, cost, **limits):
    detail = f"{cost[spec]:.1f} / {cost['always']:.1f} ns a particle-step"
    label = f"{n:,} particles: {spec} / always"
    return Figure(label, cost[spec] / cost["always"], "x", detail=detail, **limits)

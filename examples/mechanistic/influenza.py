"""Influenza in a boarding school: a compartment model, written as a simulator.

Usage: python examples/mechanistic/influenza.py [PICTURE], which by default is influenza.png. It
takes about a minute of processor time.

The counts are of boys in bed on 14 days of an outbreak among 763 (British Medical Journal, 1978).
The model and its fitted parameters are those of King and Ionides' course on inference for
epidemics, which gives a log-likelihood of -74.13 ± 0.11.
"""

import sys
from dataclasses import dataclass

import numpy as np

import smckit
from smckit.distributions import Poisson

IN_BED = [1, 6, 26, 73, 222, 293, 258, 236, 191, 124, 69, 26, 11, 4]  # on days 1 to 14


@dataclass(frozen=True)
class Influenza(smckit.Model):
    """Boys are susceptible, then infectious, then in bed. Rates are per day."""

    beta: float = 0.004399016
    to_bed: float = 1.696493
    from_bed: float = 512 / 1540
    reporting: float = 0.8985627

    states = ("susceptible", "infectious", "in_bed")
    clock = smckit.Clock(start=0, max_dt=1 / 12)

    @smckit.simulator
    def initial(self, step, rng):
        return 762, 1, 0

    @smckit.simulator
    def transition(self, x, step, rng):
        susceptible, infectious, in_bed = x
        infected = rng.binomial(susceptible, -np.expm1(-self.beta * infectious * step.dt))
        confined = rng.binomial(infectious, -np.expm1(-self.to_bed * step.dt))
        released = rng.binomial(in_bed, -np.expm1(-self.from_bed * step.dt))
        return (
            susceptible - infected,
            infectious + infected - confined,
            in_bed + confined - released,
        )

    def observation(self, x, step):
        return Poisson(self.reporting * x[2] + 1e-6)


if __name__ == "__main__":
    # The fall on day 12 is hard to explain, so one run is noisy. Independent runs are pooled.
    pooled = smckit.log_likelihood(
        Influenza(), IN_BED, n_particles=100_000, replicates=100, seed=1, n_jobs=-1
    )
    print(f"log-likelihood {pooled.log_likelihood:.2f} ± {pooled.log_likelihood_mcse:.2f}")

    # With only one boy infectious at the start, the outbreak might well not have happened.
    outbreaks = smckit.simulate(Influenza(), 14, replicates=1000, seed=1)
    print(f"{(outbreaks.observation.max('time') < 10).mean():.0%} of simulated outbreaks die out")

    result = smckit.filter(Influenza(), IN_BED, n_particles=100_000, quantiles=[0.05, 0.95], seed=1)
    picture = sys.argv[1] if len(sys.argv) > 1 else "influenza.png"
    smckit.plot(result).savefig(picture, dpi=100)
    print(f"Wrote {picture}")

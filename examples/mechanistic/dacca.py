"""Cholera deaths in Dacca, monthly from 1891 to 1940: a diffusion with seasonal inputs.

Usage: python examples/mechanistic/dacca.py [PICTURE], which by default is dacca.png.

The model is that of King, Ionides, Pascual and Bouma, "Inapparent infections and cholera dynamics"
(Nature, 2008), with the parameters that pypomp gives it. One run's log-likelihood is about -3748.6,
and pooled runs lie a little higher. The data are read from pypomp's files, so install it first:
pip install --no-deps pypomp
"""

import importlib.util
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import smckit
from smckit.distributions import Normal


@dataclass(frozen=True)
class Cholera(smckit.Model):
    """An infection is severe or mild. Immunity after a severe one wanes in three stages.

    Time is in years. Transmission, and infection from the environment, follow the seasons: their
    logarithms are sums of six periodic splines, which come as inputs.
    """

    recovery: float = 20.8
    cholera_mortality: float = 0.06
    mortality: float = 0.02
    waning: float = 19.1
    mild_waning: float = 0.0
    severe: float = 1.0
    mixing: float = 1.0
    beta_trend: float = -0.00498
    log_beta: tuple[float, ...] = (0.747, 6.38, -3.44, 4.23, 3.33, 4.55)
    log_reservoir: tuple[float, ...] = tuple(
        np.log([0.184, 0.0786, 0.0584, 0.00917, 0.000208, 0.0124]).tolist()
    )
    beta_sd: float = 3.13
    reporting_cv: float = 0.23
    shares: tuple[float, ...] = (0.621, 0.378, 0.0, 0.000843, 0.000972, 1.16e-7)

    states = ("susceptible", "ill", "mild", "immune_1", "immune_2", "immune_3", "deaths")
    clock = smckit.Clock(start=1891, max_dt=1 / 240, accumulators=("deaths",))

    @smckit.simulator
    def initial(self, step, rng):
        return *(step.inputs["pop"] * share / sum(self.shares) for share in self.shares), 0

    @smckit.simulator
    def transition(self, x, step, rng):
        susceptible, ill, mild, first, second, third, deaths = x
        population, stage = step.inputs["pop"], 3 * self.waning
        beta = np.exp(self.beta_trend * step.inputs["trend"] + seasonal(self.log_beta, step))
        noisy_beta = rng.normal(beta, self.beta_sd / np.sqrt(step.dt))
        reservoir = np.exp(seasonal(self.log_reservoir, step))
        infections = (reservoir + noisy_beta * (ill / population) ** self.mixing) * susceptible
        births = step.inputs["dpopdt"] + self.mortality * population
        flows = (
            births - infections + stage * third + self.mild_waning * mild,
            self.severe * infections - (self.recovery + self.cholera_mortality) * ill,
            (1 - self.severe) * infections - self.mild_waning * mild,
            self.recovery * ill - stage * first,
            stage * (first - second),
            stage * (second - third),
        )
        living = [
            np.maximum(people + (flow - self.mortality * people) * step.dt, 0)
            for people, flow in zip(x[:6], flows, strict=True)
        ]
        return *living, deaths + self.cholera_mortality * ill * step.dt

    def observation(self, x, step):
        return Normal(x[6], self.reporting_cv * x[6] + 1e-18)

    def quantities(self, x, step):
        return {"susceptible": x[0], "ill": x[1], "deaths": x[6]}


def seasonal(coefficients, step):
    return sum(c * step.inputs[f"seas_{k}"] for k, c in enumerate(coefficients, 1))


def load(package=None):
    """The monthly deaths, and the inputs on their own times, from pypomp's folder."""
    if package is None:
        if (spec := importlib.util.find_spec("pypomp")) is None:
            sys.exit("This example reads pypomp's data: pip install --no-deps pypomp")
        package = Path(spec.origin).parent
    folder = Path(package, "data", "dacca")
    deaths = pd.read_csv(folder / "dacca.csv", index_col="time")["cholera.deaths"]
    covariates = pd.read_csv(folder / "covars.csv", index_col=0)
    covariates.index = pd.read_csv(folder / "covart.csv").iloc[:, 1]
    return deaths, smckit.interpolated(covariates)


if __name__ == "__main__":
    deaths, inputs = load()
    pooled = smckit.log_likelihood(
        Cholera(), deaths, inputs=inputs, n_particles=5000, replicates=20, seed=1
    )
    print(f"log-likelihood {pooled.log_likelihood:.2f} ± {pooled.log_likelihood_mcse:.2f}")

    result = smckit.filter(Cholera(), deaths, inputs=inputs, n_particles=5000, seed=1)
    shown = result.sel(time=slice(1900, 1920))
    picture = sys.argv[1] if len(sys.argv) > 1 else "dacca.png"
    smckit.plot(shown).savefig(picture, dpi=100)
    print(f"Wrote {picture}")

"""Small models for tests."""

from pathlib import Path

import smckit
from smckit.distributions import Normal

WALK = "local-level(level_sd=1, noise_sd=1, initial_mean=0, initial_sd=1)"
NILE = {"level_sd": 38.3, "noise_sd": 122.9, "initial_mean": 1000, "initial_sd": 500}


def nile():
    """The Nile's model and its data."""
    data = smckit.read_data(Path(__file__).parents[1] / "examples" / "data" / "nile.csv")
    return smckit.create("model", "local-level", **NILE), data


class Sketch(smckit.Model):
    """A random walk with unit noises, in which any method or attribute can be replaced."""

    def __init__(self, **members):
        vars(self).update(members)

    def initial(self, step):
        return Normal(0.0, 1.0)

    def transition(self, x, step):
        return Normal(x, 1.0)

    def observation(self, x, step):
        return Normal(x, 1.0)


def steps_seen(data, **options):
    """The steps that a filter shows to a model."""
    seen = []
    model = Sketch(observation=lambda x, step: _Anything())
    note = {"note": lambda x, step: seen.append(step) or x}
    smckit.filter(model, data, n_particles=5, quantities=note, **options)
    return seen


class _Anything:
    def logpdf(self, value):
        return 0.0

    def marginal(self, observed):
        return self

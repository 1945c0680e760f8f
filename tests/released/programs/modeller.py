"""Against 2b9b163: models with side effects, laws of their own, and fields of any name."""

from dataclasses import dataclass, field

import numpy as np

import smckit
from smckit.distributions import Dirac, Normal

y = np.sin(np.arange(400) / 10)


class Counter(smckit.Model):
    def __init__(self):
        self.means = []

    def initial(self, step):
        return Normal(0.0, 1.0)

    def transition(self, x, step):
        self.means.append(float(x.mean()))
        return Normal(x, 0.2)

    def observation(self, x, step):
        return Normal(x, 0.5)


@dataclass(frozen=True)
class Keeper(smckit.Model):
    clock: str = "wall"
    t0: float = 5.0
    angles: tuple = ("x",)
    seen: list = field(default_factory=list)

    def initial(self, step):
        return Normal(0.0, 1.0)

    def transition(self, x, step):
        self.seen.append(step.index)
        return Normal(x, 0.2)

    def observation(self, x, step):
        return Normal(x, 0.5)


class Coin:
    def __init__(self, x):
        self.x = x

    def sample(self, rng, n):
        return self.x + rng.integers(0, 2, n)


class Walk(smckit.Model):
    states = ("heads",)

    def initial(self, step):
        return Dirac(0)

    def transition(self, x, step):
        assert x.dtype.kind == "i"
        return Coin(x)

    def observation(self, x, step):
        return Normal(0.0 * x, 1.0)


counter, keeper, calls = Counter(), Keeper(), []
smckit.filter(counter, y, seed=1)
assert len(counter.means) == 399
smckit.log_likelihood(keeper, y, n_particles=300_000, seed=1)
assert keeper.seen == list(range(1, 400))

square = {"square": lambda x, step: calls.append(type(x)) or x * x}
smckit.filter("ar1", y, n_particles=200_000, quantities=square, variance=None, seed=1)
assert calls == [np.ndarray] * 400

walked = smckit.filter(Walk(), y[:11], seed=1).sel(time=10, quantity="heads")
assert abs(walked.estimate - 5) < 5 * walked.mcse

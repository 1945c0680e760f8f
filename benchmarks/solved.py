"""Problems whose likelihood and filtered means are known: by Kalman, enumeration or quadrature.

They come in two halves of like kinds. The limits of `reliable` were chosen on one, and its rates
are reported on the other.
"""

import itertools
import sys
from dataclasses import dataclass, field
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from models import Tracking, Volatility, daily_returns
from scipy import sparse, stats

import smckit
from smckit.distributions import Normal, Poisson, StudentT

sys.path.append(str(Path(__file__).parents[1]))

from tests import oracles, sketches


@dataclass(frozen=True)
class Problem:
    name: str
    model: Any
    data: Any
    exact: Any
    particles: tuple[int, ...] = (300, 2000)
    options: dict = field(default_factory=dict)


class Draws:
    """A law that can only be drawn from."""

    def __init__(self, draw):
        self.sample = draw


@dataclass(frozen=True)
class Epidemic(smckit.Model):
    """A chain-binomial SIR model, with a Poisson count of the infectious each day."""

    population: int
    infection: float
    recovery: float

    states = ("S", "I")

    def initial(self, step):
        return Draws(lambda rng, n: np.repeat([[self.population - 2], [2]], n, axis=1))

    def chances(self, infectious):
        rate = self.infection * infectious / self.population
        return -np.expm1(-rate), -np.expm1(-self.recovery)

    def transition(self, x, step):
        def draw(rng, n):
            infected, recovered = map(rng.binomial, x, self.chances(x[1]))
            return np.stack([x[0] - infected, x[1] + infected - recovered])

        return Draws(draw)

    def observation(self, x, step):
        return Poisson(0.8 * x[1] + 0.1)

    def solve(self, data):
        """The forward algorithm over every pair of counts."""
        size = self.population + 1
        counts = np.array(list(itertools.product(range(size), repeat=2)))
        rows, columns, entries = [], [], []
        for row, (s, i) in enumerate(counts):
            if s + i < size:
                infected, recovered = np.ogrid[: s + 1, : i + 1]
                to_infect, to_recover = self.chances(i)
                infections = stats.binom.pmf(infected, s, to_infect)
                entries.append((infections * stats.binom.pmf(recovered, i, to_recover)).ravel())
                columns.append(((s - infected) * size + i + infected - recovered).ravel())
                rows.append(np.full(entries[-1].size, row))
        entries, rows, columns = map(np.concatenate, (entries, rows, columns))
        moves = sparse.csr_array((entries, (columns, rows)), (size**2, size**2))
        law, total, means = 1.0 * (counts == (size - 3, 2)).all(axis=1), 0.0, []
        for y in data:
            law = law * stats.poisson.pmf(y, 0.8 * counts[:, 1] + 0.1)
            total += np.log(law.sum())
            law /= law.sum()
            means.append(law @ counts)
            law = moves @ law
        return SimpleNamespace(log_likelihood=total, filtered=np.array(means))


@dataclass(frozen=True)
class Influenza(smckit.Model):
    """An outbreak in a boarding school (British Medical Journal, 1978), after King and Ionides."""

    states = ("S", "I", "B")
    clock = smckit.Clock(start=0, max_dt=1 / 12)

    @smckit.simulator
    def initial(self, step, rng):
        return 762, 1, 0

    @smckit.simulator
    def transition(self, x, step, rng):
        s, i, b = x
        infected = rng.binomial(s, -np.expm1(-0.004399016 * i * step.dt))
        in_bed = rng.binomial(i, -np.expm1(-1.696493 * step.dt))
        up = rng.binomial(b, -np.expm1(-512 / 1540 * step.dt))
        return s - infected, i + infected - in_bed, b + in_bed - up

    def observation(self, x, step):
        return Poisson(0.8985627 * x[2] + 1e-6)


IN_BED = [1, 6, 26, 73, 222, 293, 258, 236, 191, 124, 69, 26, 11, 4]


@dataclass(frozen=True)
class Robust(smckit.Model):
    """An autoregression seen through Student's t."""

    def initial(self, step):
        return Normal(0.0, 0.7)

    def transition(self, x, step):
        return Normal(0.9 * x, 0.3)

    def observation(self, x, step):
        return StudentT(3, x, 0.5)


def autoregression(seed, n_steps, a, state_sd, initial_sd):
    """A path and unit noises, from NumPy alone so that the data outlast any change to smckit."""
    shocks, noise = np.random.default_rng(seed).normal(size=(2, n_steps))
    path = itertools.accumulate(
        shocks[1:], lambda x, shock: a * x + state_sd * shock, initial=initial_sd * shocks[0]
    )
    return np.array(list(path)), noise


def walk(seed, n_steps, level_sd, noise_sd=1.0, initial_sd=1.0):
    path, noise = autoregression(seed, n_steps, 1.0, level_sd, initial_sd)
    return path + noise_sd * noise


def linear(name, spec, data, parameters, *more):
    exact = getattr(oracles, spec.replace("-", "_"))(data, **parameters)
    return Problem(name, smckit.create("model", spec, **parameters), data, exact, *more)


def level(name, seed, n_steps, parameters, *more, change=0.0):
    return linear(
        name, "local-level", walk(seed, n_steps, **parameters) + change, parameters, *more
    )


def stationary(name, seed, n_steps, a, state_sd, noise_sd, *more):
    path, noise = autoregression(seed, n_steps, a, state_sd, state_sd / np.sqrt(1 - a * a))
    parameters = {"a": a, "state_sd": state_sd, "noise_sd": noise_sd}
    return linear(name, "ar1", path + noise_sd * noise, parameters, *more)


def nile(name="The Nile", particles=(300, 1000, 5000), order=1, **changes):
    flow = sketches.nile()[1].to_numpy()[::order]
    return linear(name, "local-level", flow, sketches.NILE | changes, particles)


def returns(name, first, n_steps, *more, **parameters):
    data = daily_returns(first + n_steps)[first:]
    exact = oracles.volatility(data, **parameters)
    return Problem(name, Volatility(**parameters), data, exact, *more)


def counts(name, seed, mean, a, state_sd):
    spread = state_sd / np.sqrt(1 - a * a)
    path, _ = autoregression(seed, 50, a, state_sd, spread)
    data = np.random.default_rng(seed).poisson(np.exp(mean + path))
    exact = oracles.on_grid(
        data,
        mean + spread * np.linspace(-8, 8, 1200),
        stats.norm(mean, spread),
        lambda x: stats.norm(mean + a * (x - mean), state_sd),
        lambda x: stats.poisson(np.exp(x)),
    )
    model = smckit.create("model", "poisson-ar", mean=mean, a=a, state_sd=state_sd)
    return Problem(name, model, data, exact)


def epidemic(name, data, particles, *parameters):
    model = Epidemic(*parameters)
    return Problem(name, model, data, model.solve(data), particles)


def rare_regime(name, chance, n_quiet, n_telling, particles):
    """A regime that is rare from the start, and that only the last observations favour."""
    parameters = {
        "initial_probabilities": [0.5, 0.5 - chance, chance],
        "transition_matrix": [[0.9, 0.1, 0], [0.1, 0.9, 0], [0, 0, 1]],
        "emission_matrix": [[0.7, 0.2, 0.1], [0.2, 0.7, 0.1], [0.35, 0.35, 0.3]],
    }
    data = np.r_[np.arange(n_quiet) // 4 % 2, np.full(n_telling, 2)]
    model = smckit.create("model", "hmm", **parameters)
    return Problem(name, model, data, oracles.hmm(data, **parameters), particles)


def robust(name, seed):
    path, noise = autoregression(seed, 50, 0.9, 0.3, 0.7)
    data = path + 0.5 * noise + 3.0 * (np.arange(50) >= 30)
    laws = stats.norm(0, 0.7), lambda x: stats.norm(0.9 * x, 0.3), lambda x: stats.t(3, x, 0.5)
    return Problem(name, Robust(), data, oracles.on_grid(data, np.linspace(-8, 8, 600), *laws))


def tracking(name, seed):
    model, rng = Tracking(), np.random.default_rng(seed)
    x, data = rng.normal(size=4), []
    for _ in range(30):
        data.append(model.H @ x + rng.normal(size=2))
        x = model.F @ x + np.linalg.cholesky(model.Q) @ rng.normal(size=4)
    start = {"initial_mean": np.zeros(4), "initial_cov": np.eye(4)}
    exact = oracles.kalman(np.array(data), **vars(model), **start)
    return Problem(name, model, np.array(data), exact, (1000, 5000))


def turning(name, seed):
    data = np.random.default_rng(seed).normal(size=30) + 0.7 * np.maximum(np.arange(30) - 22, 0)
    return linear(name, "integrated-random-walk", data, {"state_sd": 0.05}, (1000, 5000))


def late(n_steps, n_last, size):
    return size * (np.arange(n_steps) >= n_steps - n_last)


ALWAYS = {"interaction": "always", "resampler": "multinomial"}
SIMPLE, RING = {"interaction": "simple"}, {"interaction": "ring"}
OUTBREAKS = [
    (
        [2, 3, 5, 9, 14, 15, 12, 9, 8, 4, 3, 1],
        [1, 2, 2, 4, 3, 6, 11, 13, 16, 12, 10, 7, 3, 2],
        [2, 4, 7, 5, 3, 2, 1, 3, 7, 10],
    ),
    (
        [1, 4, 4, 7, 11, 16, 13, 13, 7, 6, 2, 2],
        [2, 1, 3, 5, 8, 7, 12, 17, 13, 14, 8, 8, 5, 1],
        [1, 5, 6, 6, 2, 1, 2, 5, 6, 11],
    ),
]


def half(k):
    """Problems of the same kinds, on other data for each of k = 0 and 1."""
    seed = 100 * k
    yield nile(("The Nile", "The Nile, backwards")[k], order=(1, -1)[k])
    yield returns(f"Returns, {(1999, 2004)[k]}", (0, 1260)[k], 200, (300, 1000, 5000))
    yield returns(f"Returns in the fall of {(2008, 2011)[k]}", (2380, 3110)[k], 120)
    calm = "Returns, with too calm a volatility"
    yield returns(calm, (300, 840)[k], 120, (1000, 5000), sigma=0.06)
    yield nile("The Nile, with too stiff a level", (1000, 5000), (1, -1)[k], level_sd=12.0)
    yield stationary("An autoregression", seed + 11, 100, 0.98, 0.2, 1.0)
    yield stationary("Precise data", seed + 16, 40, 0.9, 1.0, 0.15, (1000, 5000))
    yield tracking("Four states", seed + 5)
    yield counts("Small counts", seed + 1, 0.5, 0.9, 0.4)
    yield counts("Large counts", seed + 12, 3.0, 0.8, 0.3)
    slow = {"level_sd": 0.003, "initial_sd": 0.3}
    yield level("A slow level", seed + 2, 400, slow, (4000,), ALWAYS)
    yield stationary("A slow autoregression", seed + 13, 200, 0.999, 0.01, 1.0, (2000,), ALWAYS)
    shift = late(40, 8, 2.0)
    yield level("A late shift", seed + 3, 40, {"level_sd": 0.1}, (1000, 20_000), change=shift)
    yield turning("A late turn", seed + 14)
    yield robust("A jump, under Student's t", seed + 15)
    spikes = 5.0 * (np.arange(50) == 15) - 7.0 * (np.arange(50) == 35)
    yield level("Outliers", seed + 4, 50, {"level_sd": 0.5}, change=spikes)
    yield rare_regime("A rare regime", (0.02, 0.03)[k], 8 + k, 5, (2000, 20_000))
    yield rare_regime("A rarer regime", (0.005, 0.007)[k], 6 + k, 6, (5000, 20_000))
    small, large, twice = OUTBREAKS[k]
    yield epidemic("An epidemic of 50", small, (300, 2000), 50, 1.0, 0.35)
    yield epidemic("The same, with poor parameters", small, (1000, 20_000), 50, 2.2, 0.25)
    yield epidemic("An epidemic of 60", large, (300, 2000), 60, 0.8, 0.3)
    yield epidemic("A second wave", twice, (1000, 20_000), 40, 1.2, 0.5)
    sizes = (300, 2000)
    yield stationary("`simple`", seed + 6, 100, 0.9, 0.5, 1.0, sizes, SIMPLE)
    yield stationary("`simple`, on a slower state", seed + 17, 100, 0.97, 0.25, 1.0, sizes, SIMPLE)
    yield stationary("`ring`", seed + 7, 30, 0.9, 0.5, 1.0, sizes, RING)
    wider = {"interaction": "ring(neighbours=2)"}
    yield stationary("A wider `ring`", seed + 18, 50, 0.8, 0.6, 1.0, sizes, wider)


def apart():
    """Problems with targets of their own, and one that no rule can see."""
    published = SimpleNamespace(log_likelihood=-74.13, filtered=None)
    yield Problem("Influenza", Influenza(), IN_BED, published, (20_000,), {"engine": "compiled"})
    yield returns("Returns, 1999 to 2006", 0, 2000, (1000, 5000), {"engine": "compiled"})
    yield rare_regime("A regime that dies out", 0.01, 16, 7, (2000,))

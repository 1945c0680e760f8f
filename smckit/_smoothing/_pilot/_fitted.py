"""Wide laws, fitted to a pilot's particles."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from smckit._base._model import Step
from smckit._base._protocols import Array
from smckit._evaluate._laws import state_law
from smckit._kernels.take import take
from smckit._smoothing._junction import Junction
from smckit._smoothing._pilot._space import Space
from smckit.distributions import Normal

_LEAST_WHOLE_SCALE = 0.5


@dataclass(eq=False)
class Fitted:
    """A Student t on the continuous components, made unbounded, times a rounded logistic law on
    each discrete one. ``mean`` is (d, 1) or (d, n); ``scale`` is a (d, d) matrix.
    """

    space: Space
    mean: Array
    scale: Array
    df: float

    def __post_init__(self) -> None:
        self._real = ~self.space.discrete
        scale = self.scale[self._real][:, self._real]
        if scale.size == 1:  # here and below, matrix routines are slow for one component
            self._factor = np.sqrt(scale)
            self._whiten = 1 / self._factor
        else:
            self._factor = np.linalg.cholesky(scale)
            self._whiten = np.linalg.inv(self._factor)
        d, df = len(self._factor), self.df
        self._constant = math.lgamma((df + d) / 2) - math.lgamma(df / 2)
        self._constant -= d / 2 * math.log(df * math.pi) + np.log(self._factor.diagonal()).sum()

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        z = np.empty((len(self.mean), n))
        if d := len(self._factor):
            noise = Normal(np.zeros((d, 1))).sample(rng, n)
            noise = self._factor * noise if d == 1 else self._factor @ noise
            z[self._real] = self.mean[self._real] + noise * np.sqrt(
                self.df / rng.chisquare(self.df, n)
            )
        for k, centre, scale, low, high in self._whole_parts():
            u = rng.uniform(np.exp(_log_mass(-np.inf, low)), np.exp(_log_mass(-np.inf, high)), n)
            u = u.clip(1e-16, 1 - 1e-16)
            z[k] = centre + scale * np.log(u / (1 - u))
        return self.space.bounded(z)

    def logpdf(self, value: Any) -> Array:
        z, log_slope = self.space.unbounded(value)
        white = (z - self.mean)[self._real]
        white = self._whiten * white if len(white) == 1 else self._whiten @ white
        distance = np.log1p((white * white).sum(axis=0) / self.df)
        density = self._constant - (self.df + len(white)) / 2 * distance + log_slope
        for k, centre, scale, low, high in self._whole_parts():
            place = (z[k] - centre) / scale
            mass = _log_mass(place - 0.5 / scale, place + 0.5 / scale) - _log_mass(low, high)
            density += np.where((low < place) & (place < high), mass, -np.inf)
        return density

    def extremes(self, reach: float) -> Array:
        """States up to ``reach`` scales from the mean, along each axis and each factor."""
        scales = np.sqrt(self.scale.diagonal()).clip(_LEAST_WHOLE_SCALE * self.space.discrete)
        factors = np.zeros((len(scales), len(self._factor)))
        factors[self._real] = self._factor
        directions = np.hstack([np.diag(scales), factors])
        distances = reach * np.array([-1, -0.3, -0.1, -0.05, 0.05, 0.1, 0.3, 1])
        offsets = (directions[:, :, None] * distances).reshape(len(scales), -1)
        return self.space.bounded(self.mean + offsets)

    def _whole_parts(self) -> list[tuple[Any, ...]]:
        """Each discrete component's row, centre and scale, and its ends in standard units."""
        parts = []
        for k in np.flatnonzero(self.space.discrete):
            low, high = self.space.low[k], self.space.high[k]
            centre = self.mean[k].clip(low, high)
            scale = max(0.6 * math.sqrt(self.scale[k, k]), _LEAST_WHOLE_SCALE)
            ends = (low - 0.5 - centre) / scale, (high + 0.5 - centre) / scale
            parts.append((k, centre, scale, *ends))
        return parts


def _log_mass(low: Any, high: Any) -> Array:
    """The log probability of an interval under the standard logistic law, exact in the tails."""
    with np.errstate(invalid="ignore"):
        width = np.where(high > -np.inf, np.subtract(low, high), -np.inf)
    return np.log1p(-np.exp(width)) - np.logaddexp(0, -high) - np.logaddexp(0, low)


@dataclass(eq=False)
class Transitions:
    """An even mixture of the model's own transitions from ``parents``."""

    model: Any
    parents: Array
    step: Step

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        parents = take(self.parents, rng.integers(self.parents.shape[-1], size=n, dtype=np.int32))
        return state_law(self.model, parents, self.step).sample(rng, n, parents)

    def logpdf(self, value: Any) -> Array:
        weights = np.full(self.parents.shape[-1], 1 / self.parents.shape[-1])
        return Junction(self.model, self.parents, weights, value, self.step, exact=True).log_density

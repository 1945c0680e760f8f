"""Wide laws, fitted to a pilot's particles."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from smckit._base._model import Step
from smckit._base._protocols import Array
from smckit._evaluate._laws import state_law
from smckit._kernels.student import draw_student, student_logpdf
from smckit._kernels.take import take
from smckit._smoothing._circles import Circles
from smckit._smoothing._junction import Junction
from smckit._smoothing._pilot._space import Space

_LEAST_WHOLE_SCALE = 0.5
_DISTANCES = np.array([-1, -0.3, -0.1, -0.05, 0.05, 0.1, 0.3, 1])


@dataclass(eq=False)
class Fitted:
    """A Student t on the continuous components, made unbounded, times a rounded logistic law on
    each discrete one. ``mean`` is (d, 1) or (d, n); ``scale`` is a (d, d) matrix.
    """

    space: Space
    mean: Array
    scale: Array
    df: int

    def __post_init__(self) -> None:
        self._real: Any = slice(None) if not self.space.whole_rows else ~self.space.discrete
        scale = self.scale[self._real][:, self._real]
        if scale.size == 1:  # here and below, matrix routines are slow for one component
            self._factor = np.sqrt(scale)
            self._whiten = 1 / self._factor
        else:
            self._factor = np.linalg.cholesky(scale)
            self._whiten = np.ascontiguousarray(np.linalg.inv(self._factor))
        d, df = len(self._factor), self.df
        self.log_peak = math.lgamma((df + d) / 2) - math.lgamma(df / 2)
        self.log_peak -= d / 2 * math.log(df * math.pi)
        self.log_peak -= sum(map(math.log, self._factor.diagonal().tolist()))

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        real = np.empty((d := len(self._factor), n))
        if d:
            draw_student(rng.random(), rng.random(), self.df, real)
            real = np.multiply(real, self._factor, out=real) if d == 1 else self._factor @ real
            real += self.mean[self._real]
        if not self.space.whole_rows:
            return self.space.bounded(real)
        z = np.empty((len(self.mean), n))
        z[self._real] = real
        for k, centre, scale, low, high in self._whole_parts():
            u = rng.uniform(np.exp(_log_mass(-np.inf, low)), np.exp(_log_mass(-np.inf, high)), n)
            u = u.clip(1e-16, 1 - 1e-16)
            z[k] = centre + scale * np.log(u / (1 - u))
        return self.space.bounded(z)

    def logpdf(self, value: Any) -> Array:
        z, log_slope = self.space.unbounded(value)
        centred = np.ascontiguousarray((z - self.mean)[self._real])
        density = student_logpdf(centred, self._whiten, self.df, self.log_peak)
        if self.space.plain:
            return density
        density += log_slope
        for k, centre, scale, low, high in self._whole_parts():
            place = (z[k] - centre) / scale
            mass = _log_mass(place - 0.5 / scale, place + 0.5 / scale) - _log_mass(low, high)
            density += np.where((low < place) & (place < high), mass, -np.inf)
        return density

    def extremes(self, reach: float) -> Array:
        """States up to ``reach`` scales from the mean, along each axis and each factor."""
        if self.scale.size == 1 and not self.space.whole_rows:
            return self.space.bounded(self.mean + (reach * self._factor) * _DISTANCES)
        scales = np.sqrt(self.scale.diagonal()).clip(_LEAST_WHOLE_SCALE * self.space.discrete)
        factors = np.zeros((len(scales), len(self._factor)))
        factors[self._real] = self._factor
        directions = np.hstack([np.diag(scales), factors])
        offsets = (directions[:, :, None] * (reach * _DISTANCES)).reshape(len(scales), -1)
        return self.space.bounded(self.mean + offsets)

    def _whole_parts(self) -> list[tuple[Any, ...]]:
        """Each discrete component's row, centre and scale, and its ends in standard units."""
        parts = []
        for k in self.space.whole_rows:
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
    circles: Circles
    parents: Array
    step: Step

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        parents = take(self.parents, rng.integers(self.parents.shape[-1], size=n, dtype=np.int32))
        return state_law(self.model, parents, self.step).sample(rng, n, parents)

    def logpdf(self, value: Any) -> Array:
        weights = np.full(self.parents.shape[-1], 1 / self.parents.shape[-1])
        pairs = Junction(self.circles, self.parents, weights, value, self.step, exact=True)
        return pairs.log_density

"""Continuous univariate laws other than the normal."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from smckit._base._protocols import Array
from smckit.distributions._base import Univariate, xlogy
from smckit.distributions._normal import Normal

Shape = tuple[int, ...]

# Draws are kept off the ends of the support, where a density can be infinite.
_TINY = float(np.finfo(np.float64).tiny)
_BELOW_ONE = 1 - 2.0**-53


@dataclass(eq=False)
class StudentT(Univariate):
    """Student's t with ``df`` degrees of freedom, shifted and scaled."""

    df: Any
    loc: Any = 0.0
    scale: Any = 1.0

    _rule = "df and scale must be positive, and all three finite"
    _stand_in = (1.0, 0.0, 1.0)

    def _valid(self, df: Array, loc: Array, scale: Array) -> Array:
        return (df > 0) & (scale > 0)

    def _draw(self, rng: Generator, shape: Shape, df: Array, loc: Array, scale: Array) -> Array:
        return loc + scale * rng.standard_t(df, shape)

    def _log_density(self, value: Array, df: Array, loc: Array, scale: Array) -> Array:
        from scipy.special import betaln

        z = (value - loc) / scale
        constant = betaln(df / 2, 0.5) + 0.5 * np.log(df)
        return -(df + 1) / 2 * np.log1p(z * z / df) - np.log(scale) - constant

    def _moments(self, df: Array, loc: Array, scale: Array) -> tuple[Array, Array]:
        return np.where(df > 1, loc, np.nan), np.where(df > 2, scale**2 * df / (df - 2), np.inf)


@dataclass(eq=False)
class LogNormal(Univariate):
    """The exponential of a normal with this ``mean`` and standard deviation ``sigma``."""

    mean: Any = 0.0
    sigma: Any = 1.0

    _rule = "sigma must be positive, and both finite"
    _stand_in = (0.0, 1.0)
    support = (0.0, np.inf)

    def _valid(self, mean: Array, sigma: Array) -> Array:
        return sigma > 0

    def _draw(self, rng: Generator, shape: Shape, mean: Array, sigma: Array) -> Array:
        return np.exp(Normal(mean, sigma).sample(rng, shape[-1]))

    def _log_density(self, value: Array, mean: Array, sigma: Array) -> Array:
        log = np.log(value)
        density = -0.5 * ((log - mean) / sigma) ** 2 - log - np.log(sigma * np.sqrt(2 * np.pi))
        return np.where(value == 0, -np.inf, density)

    def _moments(self, mean: Array, sigma: Array) -> tuple[Array, Array]:
        first = np.exp(mean + sigma**2 / 2)
        return first, first**2 * np.expm1(sigma**2)


@dataclass(eq=False)
class Gamma(Univariate):
    """The gamma law, whose mean is ``shape * scale``."""

    shape: Any
    scale: Any = 1.0

    _rule = "shape and scale must be positive and finite"
    _stand_in = (1.0, 1.0)
    support = (0.0, np.inf)

    def _valid(self, shape: Array, scale: Array) -> Array:
        return (shape > 0) & (scale > 0)

    def _draw(self, rng: Generator, size: Shape, shape: Array, scale: Array) -> Array:
        return np.maximum(scale * rng.standard_gamma(shape, size), _TINY)

    def _log_density(self, value: Array, shape: Array, scale: Array) -> Array:
        from scipy.special import gammaln

        return xlogy(shape - 1, value) - value / scale - shape * np.log(scale) - gammaln(shape)

    def _moments(self, shape: Array, scale: Array) -> tuple[Array, Array]:
        return shape * scale, shape * scale**2


@dataclass(eq=False)
class Beta(Univariate):
    """The beta law on (0, 1), whose mean is ``a / (a + b)``."""

    a: Any
    b: Any

    _rule = "a and b must be positive and finite"
    _stand_in = (1.0, 1.0)
    support = (0.0, 1.0)

    def _valid(self, a: Array, b: Array) -> Array:
        return (a > 0) & (b > 0)

    def _draw(self, rng: Generator, shape: Shape, a: Array, b: Array) -> Array:
        return np.clip(rng.beta(a, b, shape), _TINY, _BELOW_ONE)

    def _log_density(self, value: Array, a: Array, b: Array) -> Array:
        from scipy.special import betaln

        return xlogy(a - 1, value) + xlogy(b - 1, 1 - value) - betaln(a, b)

    def _moments(self, a: Array, b: Array) -> tuple[Array, Array]:
        return a / (a + b), a * b / ((a + b) ** 2 * (a + b + 1))


@dataclass(eq=False)
class Uniform(Univariate):
    """The uniform law between ``low`` and ``high``."""

    low: Any = 0.0
    high: Any = 1.0

    _rule = "low must be below high, and both finite"
    _stand_in = (0.0, 1.0)

    @property
    def support(self) -> tuple[Any, Any]:
        """The least and the greatest possible value."""
        low, high = (p.item() if p.size == 1 else p for p in self._parameters)
        return low, high

    def _valid(self, low: Array, high: Array) -> Array:
        return low < high

    def _draw(self, rng: Generator, shape: Shape, low: Array, high: Array) -> Array:
        return low + (high - low) * rng.random(shape)

    def _log_density(self, value: Array, low: Array, high: Array) -> Array:
        return -np.log(high - low)

    def _moments(self, low: Array, high: Array) -> tuple[Array, Array]:
        return (low + high) / 2, (high - low) ** 2 / 12

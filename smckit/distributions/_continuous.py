"""Continuous univariate laws other than the normal."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from smckit._base._protocols import Array
from smckit._kernels import samplers
from smckit.distributions._base import Rule, Univariate, as_floats, xlogy
from smckit.distributions._normal import Normal

Shape = tuple[int, ...]

# Draws are kept off the ends of the support, where a density can be infinite.
_TINY = float(np.finfo(np.float64).tiny)
_BELOW_ONE = 1 - 2.0**-53

_legendre = functools.cache(lambda: np.polynomial.legendre.leggauss(64))


def plain(parameter: Array) -> Any:
    """A parameter as a number, if all particles and components share it."""
    return (
        parameter.item() if isinstance(parameter, np.ndarray) and parameter.size == 1 else parameter
    )


def integrate_moments(
    log_density: Callable[[Array], Array], low: Array, high: Array
) -> tuple[Array, Array]:
    """The mean and the variance of a smooth density on an interval, known up to a factor."""
    nodes, weights = (column.reshape(-1, *[1] * np.ndim(high - low)) for column in _legendre())
    x = low + (high - low) * (nodes + 1) / 2
    masses = weights * np.exp(log_density(x))
    masses /= masses.sum(axis=0)
    mean = (masses * x).sum(axis=0)
    return mean, (masses * (x - mean) ** 2).sum(axis=0)


@dataclass(eq=False)
class StudentT(Univariate):
    """Student's t with ``df`` degrees of freedom, shifted and scaled."""

    df: Any
    loc: Any = 0.0
    scale: Any = 1.0

    _stand_in = (1.0, 0.0, 1.0)

    def _rules(self, df: Array, loc: Array, scale: Array) -> list[Rule]:
        return [("df", "positive", df > 0), ("scale", "positive", scale > 0)]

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

    _stand_in = (0.0, 1.0)
    support = (0.0, np.inf)

    def _rules(self, mean: Array, sigma: Array) -> list[Rule]:
        return [("sigma", "positive", sigma > 0)]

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

    _stand_in = (1.0, 1.0)
    support = (0.0, np.inf)

    def _rules(self, shape: Array, scale: Array) -> list[Rule]:
        return [("shape", "positive", shape > 0), ("scale", "positive", scale > 0)]

    def _draw(self, rng: Generator, size: Shape, shape: Array, scale: Array) -> Array:
        return np.maximum(scale * samplers.standard_gamma(rng, shape, size), _TINY)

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

    _stand_in = (1.0, 1.0)
    support = (0.0, 1.0)

    def _rules(self, a: Array, b: Array) -> list[Rule]:
        return [("a", "positive", a > 0), ("b", "positive", b > 0)]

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

    _stand_in = (0.0, 1.0)

    @property
    def support(self) -> tuple[Any, Any]:
        """The least and the greatest possible value."""
        return plain(self._parameters[0]), plain(self._parameters[1])

    def _rules(self, low: Array, high: Array) -> list[Rule]:
        return [("low", "below high", low < high)]

    def _draw(self, rng: Generator, shape: Shape, low: Array, high: Array) -> Array:
        return low + (high - low) * rng.random(shape)

    def _log_density(self, value: Array, low: Array, high: Array) -> Array:
        return -np.log(high - low)

    def _moments(self, low: Array, high: Array) -> tuple[Array, Array]:
        return (low + high) / 2, (high - low) ** 2 / 12


@dataclass(eq=False)
class Exponential(Univariate):
    """Waiting times whose mean is ``scale``."""

    scale: Any = 1.0

    _stand_in = (1.0,)
    support = (0.0, np.inf)

    def _rules(self, scale: Array) -> list[Rule]:
        return [("scale", "positive", scale > 0)]

    def _draw(self, rng: Generator, shape: Shape, scale: Array) -> Array:
        return scale * rng.standard_exponential(shape)

    def _log_density(self, value: Array, scale: Array) -> Array:
        return -value / scale - np.log(scale)

    def _moments(self, scale: Array) -> tuple[Array, Array]:
        return scale, scale**2


@dataclass(eq=False)
class Laplace(Univariate):
    """The double exponential law, whose mean distance from ``loc`` is ``scale``."""

    loc: Any = 0.0
    scale: Any = 1.0

    _stand_in = (0.0, 1.0)

    def _rules(self, loc: Array, scale: Array) -> list[Rule]:
        return [("scale", "positive", scale > 0)]

    def _draw(self, rng: Generator, shape: Shape, loc: Array, scale: Array) -> Array:
        return loc + scale * np.copysign(rng.standard_exponential(shape), rng.random(shape) - 0.5)

    def _log_density(self, value: Array, loc: Array, scale: Array) -> Array:
        return -abs(value - loc) / scale - np.log(2 * scale)

    def _moments(self, loc: Array, scale: Array) -> tuple[Array, Array]:
        return loc, 2 * scale**2


@dataclass(eq=False)
class VonMises(Univariate):
    """Angles in radians about ``loc``, with a variance near 1 / ``concentration`` if that is small.

    Draws lie within ±π. The density takes any angle, and repeats with each turn. The moments are
    those of the angle within half a turn of ``loc``.
    """

    loc: Any = 0.0
    concentration: Any = 1.0

    _stand_in = (0.0, 1.0)
    support = (-np.pi, np.pi)

    def logpdf(self, value: Any) -> Array:
        """The log density for each particle, summed over components."""
        value = as_floats(value, self)
        with np.errstate(invalid="ignore"):
            return super().logpdf(np.where(np.isinf(value), value, _wrap(value)))

    def _rules(self, loc: Array, concentration: Array) -> list[Rule]:
        return [("concentration", "at least 0", concentration >= 0)]

    def _draw(self, rng: Generator, shape: Shape, loc: Array, concentration: Array) -> Array:
        return _wrap(loc + samplers.vonmises(rng, concentration, shape))

    def _log_density(self, value: Array, loc: Array, concentration: Array) -> Array:
        from scipy.special import i0e

        chord = np.sin(0.5 * (value - loc))
        return -2 * concentration * (chord * chord) - np.log(2 * np.pi * i0e(concentration))

    def _moments(self, loc: Array, concentration: Array) -> tuple[Array, Array]:
        reach = np.minimum(np.pi, 12 / np.sqrt(concentration))
        spread = integrate_moments(lambda x: -2 * concentration * np.sin(x / 2) ** 2, -reach, reach)
        return _wrap(loc), spread[1]


def _wrap(angle: Array) -> Array:
    return np.clip(angle - 2 * np.pi * np.rint(angle / (2 * np.pi)), -np.pi, np.pi)

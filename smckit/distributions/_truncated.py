"""Laws made of a normal's mass between two points, accurate far into its tails."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from smckit._base._protocols import Array
from smckit._kernels.gaussian import LOG_SQRT_2PI
from smckit.distributions._base import Rule, Univariate
from smckit.distributions._continuous import Shape, integrate_moments, plain
from smckit.distributions._discrete import within_64_bits

_WIDE = 20.0  # from this scale on, a rounded normal's moments come from a series


def _lower_tail(a: Array, b: Array) -> tuple[Array, Array, Array]:
    """Whether (a, b) is mirrored so as to lie mostly below 0, and log Φ at its ends after that."""
    from scipy.special import log_ndtr

    mirrored = a > -b
    return mirrored, log_ndtr(np.where(mirrored, -b, a)), log_ndtr(np.where(mirrored, -a, b))


def _log_mass(a: Array, b: Array, width: Array) -> Array:
    """log(Φ(b) - Φ(a)). The caller knows the ``width``, b - a, more exactly."""
    _, low, high = _lower_tail(a, b)
    wide = np.where(high == -np.inf, high, high + np.log(-np.expm1(low - high)))
    middle = 0.5 * (a + b)
    square = middle * middle
    narrow = np.log(width) - 0.5 * square - LOG_SQRT_2PI + width * width * (square - 1) / 24
    return np.where(width * (1 + abs(middle)) < 0.005, narrow, wide)


@dataclass(eq=False)
class TruncatedNormal(Univariate):
    """A normal with this ``loc`` and ``scale``, given that it lies between ``low`` and ``high``.

    The bounds are values of the variable, and may be infinite.
    """

    loc: Any = 0.0
    scale: Any = 1.0
    low: Any = -math.inf
    high: Any = math.inf

    _may_be_infinite = ("low", "high")
    _stand_in = (0.0, 1.0, -1.0, 1.0)

    @property
    def support(self) -> tuple[Any, Any]:
        """The least and the greatest possible value."""
        return plain(self._parameters[2]), plain(self._parameters[3])

    def _rules(self, loc: Array, scale: Array, low: Array, high: Array) -> list[Rule]:
        return [("scale", "positive", scale > 0), ("low", "below high", low < high)]

    def _draw(
        self, rng: Generator, shape: Shape, loc: Array, scale: Array, low: Array, high: Array
    ) -> Array:
        from scipy.special import ndtri_exp

        mirrored, first, last = _lower_tail((low - loc) / scale, (high - loc) / scale)
        uniform = np.maximum(rng.random(shape), 2.0**-54)
        z = ndtri_exp(last + np.log1p(uniform * np.expm1(first - last)))
        return np.clip(loc + scale * np.where(mirrored, -z, z), low, high)

    def _log_density(
        self, value: Array, loc: Array, scale: Array, low: Array, high: Array
    ) -> Array:
        mass = _log_mass((low - loc) / scale, (high - loc) / scale, (high - low) / scale)
        z = (value - loc) / scale
        return -0.5 * z * z - (np.log(scale) + LOG_SQRT_2PI + mass)

    def _moments(self, loc: Array, scale: Array, low: Array, high: Array) -> tuple[Array, Array]:
        mode = np.clip(loc, low, high)
        slope = (mode - loc) / scale
        reach = np.minimum(9.0, 40 / abs(slope))
        ends = np.maximum((low - mode) / scale, -reach), np.minimum((high - mode) / scale, reach)
        mean, variance = integrate_moments(lambda z: -z * (slope + z / 2), *ends)
        return mode + scale * mean, scale**2 * variance


@dataclass(eq=False)
class RoundedNormal(Univariate):
    """A normal rounded to a count. All its mass below a half is at 0, and ``scale`` may be 0."""

    loc: Any
    scale: Any

    _discrete = True
    _stand_in = (0.0, 1.0)
    support = (0, np.inf)

    def _rules(self, loc: Array, scale: Array) -> list[Rule]:
        return [("scale", "at least 0", scale >= 0)]

    def _draw(self, rng: Generator, shape: Shape, loc: Array, scale: Array) -> Array:
        return within_64_bits(_rounded(loc + scale * rng.standard_normal(shape)))

    def _log_density(self, value: Array, loc: Array, scale: Array) -> Array:
        gap, is_zero = value - loc, value == 0
        low = np.where(is_zero, -np.inf, (gap - 0.5) / scale)
        mass = _log_mass(low, (gap + 0.5) / scale, np.where(is_zero, np.inf, 1 / scale))
        return np.where(scale == 0, np.where(value == _rounded(loc), 0.0, -np.inf), mass)

    def _moments(self, loc: Array, scale: Array) -> tuple[Array, Array]:
        from scipy.special import ndtr

        centre, first, second = _rounded(loc), np.zeros(1), np.zeros(1)
        reach = 1 + int(9 * scale[scale < _WIDE].max(initial=0))
        for offset in range(-reach, reach + 1):
            mass = np.exp(self._log_density(centre + offset, loc, scale))
            mass = np.where(centre + offset >= 0, mass, 0.0)
            first, second = first + offset * mass, second + offset**2 * mass
        # Those of the normal's positive part, with Euler and Maclaurin's correction for rounding.
        t = np.minimum(loc / scale, 10)
        below, density = ndtr(t), np.exp(-t * t / 2 - LOG_SQRT_2PI)
        part = density + t * below
        mean = loc * below + density * (scale - 1 / (24 * scale))
        variance = scale**2 * (below + part * (t - part)) + (below + part * density) / 12
        wide = scale >= _WIDE
        return np.where(wide, mean, centre + first), np.where(wide, variance, second - first**2)


def _rounded(x: Array) -> Array:
    return np.maximum(np.rint(x), 0.0)

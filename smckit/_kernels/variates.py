"""The mathematics of each sampler, for one vector of lanes. `samplers` runs it over a tile."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from smckit._kernels import counts
from smckit._kernels.elementary import ATANH
from smckit._kernels.vector import ufuncs
from smckit._kernels.vector.code import (
    Value,
    amend,
    select,
)
from smckit._kernels.vector.maths import exp, floor, log, log1p, log_of_normal, polynomial, sqrt
from smckit._kernels.vector.streams import Stream

_RAISED = 1.01
_LARGEST = 2.0**63  # NumPy's counts have 64 bits


class Attempt(NamedTuple):
    """A candidate, whether the squeeze accepts it, and the full test's verdict on request."""

    value: Value
    sure: Value
    rejected: Callable[[], Value]


class Walk(NamedTuple):
    """A count with P(0) = exp(``log_first``) and P(k) / P(k - 1) = ``rise`` / k - ``fall``."""

    log_first: Value
    rise: Value
    fall: Value


class Law:
    """How to draw with one vector of parameters."""

    arity = 1
    valid: Value

    def attempt(self, stream: Stream) -> Attempt:
        """One round of rejection."""
        raise NotImplementedError


class Count(Law):
    """A law that is inverted when its ``mean`` is small."""

    mean: Value

    def walk(self) -> Walk:
        """Its probabilities."""
        raise NotImplementedError

    def finish(self, count: Value) -> Value:
        """The draw that a walk's count stands for."""
        return count


class _Binomial(Count):
    """The rarer outcome is counted. Rejection is Hörmann's (1993) BTRS."""

    arity = 2

    def __init__(self, n: Value, p: Value) -> None:
        self.valid = (n >= 0.0) & (n < _LARGEST) & (n == floor(n)) & (p >= 0.0) & (p <= 1.0)
        self.n, self.flipped = n, p > 0.5
        self.p = select(self.flipped, 1.0 - p, p)
        self.mean = n * self.p

    def walk(self) -> Walk:
        p, q = self.p, 1.0 - self.p
        shared = p / (q * (1.0 + q))
        odds = shared * (1.0 + q)
        log_q = amend(_log_near_one(-shared * q), p > 0.29, lambda: log_of_normal(q, 0.0))
        return Walk(self.n * log_q, (self.n + 1.0) * odds, odds)

    def finish(self, count: Value) -> Value:
        count = select(count < self.n, count, self.n)
        return select(self.flipped, self.n - count, count)

    def attempt(self, stream: Stream) -> Attempt:
        n, p = self.n, self.p
        sd = sqrt(self.mean * (1.0 - p))
        b = 1.15 + 2.53 * sd
        a = -0.0873 + 0.0248 * b + 0.01 * p
        u, v = stream.uniform() - 0.5, stream.uniform()
        margin = 0.5 - abs(u)
        k = floor((2.0 * a / margin + b) * u + (self.mean + 0.5))
        sure = (margin >= 0.07) & (v * b <= 0.92 * b - 4.2)

        def rejected() -> Value:
            square = margin * margin
            level = v * (2.83 * b + 5.1) * sd * square / (b * (a + b * square))
            return (k < 0.0) | (k > n) | (log_of_normal(level, 0.0) > self._log_ratio(k))

        return Attempt(select(self.flipped, n - k, k), sure, rejected)

    def _log_ratio(self, k: Value) -> Value:
        """log P(k) - log P(mode), with no cancellation among large terms."""
        n, p = self.n, self.p
        mode = floor(self.mean + p)
        gap, below, above = k - mode, mode + 1.0, n - mode + 1.0
        up, down = p * above, (1.0 - p) * below
        total = gap * _log_near_one((up - down) / (up + down))
        for start, change, end in ((below, gap, k + 1.0), (above, -gap, n - k + 1.0)):
            from_start, from_end = 1.0 / start, 1.0 / end
            total -= (end - 0.5) * _log1p_within(change * from_start, start * from_end)
            total += counts.stirling_series(from_start) - counts.stirling_series(from_end)
        few = (k >= 0.0) & (k <= n) & ((k < counts.SERIES_FROM) | (n - k < counts.SERIES_FROM))
        exact = counts.log_binomial.formula
        return amend(total, few, lambda: exact(k, n, p) - exact(mode, n, p))


def _log_near_one(s: Value) -> Value:
    """log((1 + s) / (1 - s)), for |s| below 0.17."""
    square = s * s
    return s * (2.0 + square * polynomial(square, ATANH))


def _log1p_within(x: Value, inverse: Value) -> Value:
    """`log1p` away from its edges, given about 1 / (1 + x)."""
    total = 1.0 + x
    return log_of_normal(total, 0.0) + (x - (total - 1.0)) * inverse


class _Poisson(Count):
    """Rejection is Hörmann's (1993) PTRS, with its hat raised by a hundredth.

    With the usual constants, the hat dips below the probabilities by up to 0.3% in places.
    """

    def __init__(self, rate: Value) -> None:
        self.valid, self.mean = (rate >= 0.0) & (rate < 0.999 * _LARGEST), rate

    def walk(self) -> Walk:
        return Walk(-self.mean, self.mean, self.mean.code.constant(0.0))

    def attempt(self, stream: Stream) -> Attempt:
        b = 0.931 + 2.53 * sqrt(self.mean)
        a = -0.059 + 0.02483 * b
        u, v = stream.uniform() - 0.5, stream.uniform()
        margin = 0.5 - abs(u)
        k = floor((2.0 * a / margin + b) * u + (self.mean + 0.43))
        sure = (margin >= 0.07) & (_RAISED * v * (b - 2.0) <= 0.9277 * (b - 2.0) - 3.6224)

        def rejected() -> Value:
            square, c = margin * margin, b - 3.4
            level = _RAISED * v * (1.1239 * c + 1.1328) * square / (c * (a + b * square))
            return (k < 0.0) | (log_of_normal(level, 0.0) > self._log_mass(k))

        return Attempt(k, sure, rejected)

    def _log_mass(self, k: Value) -> Value:
        rate = self.mean
        inverse, excess = 1.0 / k, k - rate
        total = excess - k * _log1p_within(excess / rate, rate * inverse)
        total -= 0.5 * log_of_normal(2 * math.pi * k, 0.0) + counts.stirling_series(inverse)
        few = (k >= 0.0) & ((k < counts.SERIES_FROM) | (k < 1e-3 * rate))
        return amend(total, few, lambda: counts.log_poisson.formula(k, rate))


class _Gamma(Law):
    """Marsaglia and Tsang's (2000) method. A shape below 1 is raised by 1, and the draw shrunk."""

    def __init__(self, shape: Value) -> None:
        self.valid, self.shape = (shape >= 0.0) & (shape < math.inf), shape

    def attempt(self, stream: Stream) -> Attempt:
        small = self.shape < 1.0
        centre = self.shape + select(small, 2 / 3, -1 / 3)
        z, u = stream.normal(), stream.uniform()
        t, square = z / (3.0 * sqrt(centre)), z * z
        root = 1.0 + t
        value = centre * (root * root * root)

        def shrunk() -> Value:
            return value * exp(-stream.exponential() / abs(self.shape))

        def rejected() -> Value:
            bound = 0.5 * square + centre * (3.0 * (log1p(t) - t) - t * t * (3.0 + t))
            return (root <= 0.0) | (log_of_normal(u, 0.0) > bound)

        sure = u < 1.0 - 0.0331 * square * square
        return Attempt(amend(value, small, shrunk, rare=False), sure, rejected)


class _VonMises(Law):
    """Best and Fisher's (1979) wrapped Cauchy envelope, in the tangent of half the angle."""

    def __init__(self, concentration: Value) -> None:
        self.valid = (concentration >= 0.0) & (concentration < math.inf)
        self.twice = 2.0 * select(concentration < 1e300, concentration, 1e300)

    def attempt(self, stream: Stream) -> Attempt:
        twice = self.twice
        least = 0.5 + 0.5 / (sqrt(1.0 + twice * twice) + twice)
        t = sqrt(least / (least + twice)) * ufuncs.call("tan", math.pi * (stream.uniform() - 0.5))
        c = least + twice * t * t / (1.0 + t * t)
        sure = -stream.exponential() <= log(c) + 1.0 - c
        return Attempt(2.0 * ufuncs.call("arctan", t), sure, lambda: ~sure)


LAWS: dict[str, Any] = {
    "binomial": _Binomial,
    "poisson": _Poisson,
    "gamma": _Gamma,
    "vonmises": _VonMises,
}

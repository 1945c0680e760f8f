"""Exact draws for a tile of particles at a time, in passes over vectors.

A first pass settles most lanes, by inversion or by a squeeze. The others are packed together for
the full test of a rejection method, and those that fail are packed again. A lane's random numbers
depend only on the key, the lane and the round. An invalid parameter gives NaN.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from smckit._base._protocols import Array
from smckit._kernels import counts, random
from smckit._kernels.tiles import TILE
from smckit._kernels.vector import ufuncs
from smckit._kernels.vector.code import (
    LANES,
    MOST_LANES,
    WHOLE,
    Code,
    Row,
    Value,
    Variable,
    amend,
    select,
)
from smckit._kernels.vector.elementwise import lay_out
from smckit._kernels.vector.machine import Routine
from smckit._kernels.vector.maths import exp, floor, lift, log, log1p, log_of_normal, sqrt

INVERT_BELOW = 40.0  # the mean of a count
WORK = 5 * TILE  # doubles that a sampler needs
_LARGEST = 2.0**63  # NumPy's counts have 64 bits
_MOST_TERMS = 160  # of an inversion; the mass beyond is below 1e-40
_TERMS_AT_ONCE = 4
_DRAWS_A_ROUND = 4
_PACKED_LANES = 4

random_bits, _unit = lift(random.random_bits), lift(random.unit)
_on_circle = lift(random.on_circle)


class Stream:
    """The random numbers of a vector's lanes, given their first place or a list of all."""

    def __init__(self, key: Value, places: Value | list[Value]) -> None:
        code, key = key.code, key.with_sign(False)
        if isinstance(places, list):
            self._keys = code.join([key + place * random.GOLDEN for place in places])
        else:
            steps = [code.constant(k * int(random.GOLDEN), WHOLE) for k in range(code.lanes)]
            self._keys = code.join(steps) + (key + places * random.GOLDEN)
        self._keys, self._taken = self._keys.with_sign(False), 0

    def bits(self) -> Value:
        """The next draw, as 64 random bits."""
        self._taken += 1
        return random_bits(self._keys, (self._taken - 1) * TILE)

    def uniform(self) -> Value:
        """The next draw, strictly between 0 and 1."""
        return _unit(self.bits())

    def exponential(self) -> Value:
        """The next draw, as a standard exponential."""
        return -log_of_normal(self.uniform(), 0.0)

    def normal(self) -> Value:
        """The next two draws, as a standard normal."""
        return _on_circle(2.0 * self.exponential(), self.bits())[0]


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
        odds = self.p / (1.0 - self.p)
        return Walk(-self.n * _log1p_within(odds, 1.0 - self.p), (self.n + 1.0) * odds, odds)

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
        total = gap * log_of_normal(p * above / ((1.0 - p) * below), 0.0)
        for start, change, end in ((below, gap, k + 1.0), (above, -gap, n - k + 1.0)):
            from_start, from_end = 1.0 / start, 1.0 / end
            total -= (end - 0.5) * _log1p_within(change * from_start, start * from_end)
            total += counts.stirling_series(from_start) - counts.stirling_series(from_end)
        few = (k >= 0.0) & (k <= n) & ((k < counts.SERIES_FROM) | (n - k < counts.SERIES_FROM))
        exact = counts.log_binomial.formula
        return amend(total, few, lambda: exact(k, n, p) - exact(mode, n, p))


def _log1p_within(x: Value, inverse: Value) -> Value:
    """`log1p` away from its edges, given about 1 / (1 + x)."""
    total = 1.0 + x
    return log_of_normal(total, 0.0) + (x - (total - 1.0)) * inverse


class _Poisson(Count):
    """Rejection is Hörmann's (1993) PTRS."""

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
        sure = (margin >= 0.07) & (v * (b - 2.0) <= 0.9277 * (b - 2.0) - 3.6224)

        def rejected() -> Value:
            square, c = margin * margin, b - 3.4
            level = v * (1.1239 * c + 1.1328) * square / (c * (a + b * square))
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


class _Tile:
    """Writes the passes over one tile."""

    def __init__(self, kind: Any, out: Row, rows: list[Row], work: Row, key: Value) -> None:
        self._kind, self._out, self._rows, self._work, self._key = kind, out, rows, work, key
        self._code = code = out.code
        self._waiting = (work + 3 * TILE).view(WHOLE)  # the places that are not yet settled
        self._n_waiting = Variable(code.constant(0, WHOLE))

    def _law(self, index: Any) -> Any:
        return self._kind(*(row[index] for row in self._rows))

    def _keep(self, places: list[Value], wanted: Value) -> None:
        """Add the wanted lanes to those waiting, with no branch."""
        size, mask = self._n_waiting.get(), wanted.mask()
        for k, place in enumerate(places):
            self._waiting.store(size, place)
            size += (mask >> k) & 1
        self._n_waiting.set(size)

    def invert(self, count: Value) -> Value:
        """Draw the counts whose means are small, and return whether there are others.

        All lanes walk up their distribution functions together, and count the terms they pass.
        """
        code, out = self._code, self._out
        masses, rises, falls = (self._work + k * TILE for k in range(3))
        seen = [Variable(code.constant(0, WHOLE)) for _ in range(2)]
        for i in code.loop(count, step=LANES):
            law = self._law(i)
            small = law.valid & (law.mean < INVERT_BELOW)
            for flags, found in zip(seen, (small, ~small), strict=True):
                flags.set(flags.get() | found.mask())
        with code.when(seen[0].get() != 0):
            for i in code.loop(count):
                law = self._law(i)
                small, walk = law.valid & (law.mean < INVERT_BELOW), law.walk()
                masses[i] = select(small, walk.log_first, 0.0)
                rises[i], falls[i] = select(small, walk.rise, 0.0), select(small, walk.fall, 0.0)
            for i in code.loop(count):
                masses[i], out[i] = exp(masses[i]), Stream(self._key, i - TILE).uniform()
            for i in code.loop(count):
                passed = _walk(out[i], masses[i], rises[i], falls[i])
                law = self._law(i)
                # Rounding can leave a uniform within 1e-13 of 1 beyond all the terms.
                out[i] = law.finish(select(passed < _MOST_TERMS, passed, floor(law.mean)))
        return seen[1].get() != 0

    def squeeze(self, count: Value) -> None:
        """Make the first attempt wherever inversion made none, and accept the sure ones."""
        for i in self._code.loop(count):
            law = self._law(i)
            attempt, wanted = law.attempt(Stream(self._key, i)), law.valid
            value = attempt.value
            if isinstance(law, Count):
                value = select(law.mean < INVERT_BELOW, self._out[i], value)
                wanted &= law.mean >= INVERT_BELOW
            self._out[i] = select(law.valid, value, math.nan)
            self._keep([i + k for k in range(LANES)], wanted & ~attempt.sure)

    def reject(self) -> None:
        """Give the first attempts their full test, and try again until every lane has passed."""
        code, waiting, key = self._code, self._waiting, Variable(self._key)
        with code.repeat(lambda: self._n_waiting.get() > 0):
            size = self._n_waiting.get()
            self._n_waiting.set(0)
            waiting.store(size, code.spread(waiting.load(size - 1), _PACKED_LANES))
            for i in code.loop(size, _PACKED_LANES):
                places = [waiting.load(i + k) for k in range(_PACKED_LANES)]
                attempt = self._law(places).attempt(Stream(key.get(), places))
                self._out[places] = attempt.value
                real = code.join([code.constant(k, WHOLE) for k in range(code.lanes)]) < size - i
                self._keep(places, real & ~attempt.sure & attempt.rejected())
            key.set(key.get() + _DRAWS_A_ROUND * TILE * int(random.GOLDEN))


def _walk(uniform: Value, first: Value, rise: Value, fall: Value) -> Value:
    """How many of the distribution function's values lie below the uniform."""
    code = uniform.code
    left, mass = Variable(uniform - first), Variable(first)
    passed, k = Variable(code.spread(code.constant(0, WHOLE))), Variable(code.constant(0, WHOLE))
    inverses = code.imported(_INVERSES.ctypes.data).as_row()
    with code.repeat(lambda: (left.get() > 0.0).any() & (k.get() < _MOST_TERMS)):
        for ahead in range(_TERMS_AT_ONCE):
            passed.set(passed.get() - (left.get() > 0.0).cast("sext", WHOLE))
            mass.set(mass.get() * (rise * inverses.load(k.get() + ahead) - fall))
            left.set(left.get() - mass.get())
        k.set(k.get() + _TERMS_AT_ONCE)
    return passed.get().cast("trunc", "i32").cast("sitofp", "double")


_INVERSES = 1 / np.arange(1.0, _MOST_TERMS + 1)


@functools.cache
def routine(name: str) -> Routine:
    """``run(out, *parameters, work, key, count)`` for one of `LAWS`. No two rows may overlap."""
    kind = LAWS[name]
    code = Code(*["row"] * (kind.arity + 2), "whole", "whole")
    out, *rows, work, key, total = code.arguments
    for start in code.loop(total, step=TILE):
        count = select(total - start < TILE, total - start, code.constant(TILE, WHOLE))
        own = random_bits(key.with_sign(False), start)
        tile = _Tile(kind, out + start, [row + start for row in rows], work, own)
        with code.when(tile.invert(count) if issubclass(kind, Count) else count > 0):
            tile.squeeze(count)
            tile.reject()
    return Routine(code)


@functools.cache
def normals() -> Routine:
    """``run(out, key, count)``, by Box and Muller's method, for at most a tile."""
    code = Code("row", "whole", "whole")
    out, key, count = code.arguments
    # Short passes, whose iterations the processor can overlap, are quicker than one long one.
    for i in code.loop(count, step=MOST_LANES):
        out[i] = Stream(key, i).uniform()
        out.view(WHOLE)[i + LANES] = Stream(key, i + LANES).bits()
    for i in code.loop(count, step=MOST_LANES):
        out[i] = -2.0 * log_of_normal(out[i], 0.0)
    for i in code.loop(count, step=MOST_LANES):
        out[i], out[i + LANES] = _on_circle(out[i], out.view(WHOLE)[i + LANES].with_sign(False))
    return Routine(code)


def _sample(name: str, rng: Any, size: Any, *parameters: Any) -> Array:
    if hasattr(rng, "variate"):  # the compiler's stand-in
        return rng.variate(name, size, *parameters)
    shape = (int(size),) if np.isscalar(size) else tuple(size)
    rows, result = lay_out(shape, parameters, WORK)
    start, step = rows.ctypes.data, 8 * rows.shape[1]
    addresses = (start + k * step for k in range(len(rows) + 1))
    routine(name).call(*addresses, int(rng.random() * 2**53) << 11, result.size)
    return result.copy()


def binomial(rng: np.random.Generator, n: Any, p: Any, size: Any) -> Array:
    """Successes in n trials, as floats of shape ``size``, to which the parameters broadcast."""
    return _sample("binomial", rng, size, n, p)


def poisson(rng: np.random.Generator, rate: Any, size: Any) -> Array:
    """Poisson counts, in the same way."""
    return _sample("poisson", rng, size, rate)


def standard_gamma(rng: np.random.Generator, shape: Any, size: Any) -> Array:
    """Gamma draws of scale 1, in the same way. A shape of 0 gives 0."""
    return _sample("gamma", rng, size, shape)


def vonmises(rng: np.random.Generator, concentration: Any, size: Any) -> Array:
    """Angles about 0, within ±π, in the same way."""
    return _sample("vonmises", rng, size, concentration)

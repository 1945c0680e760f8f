"""Laws on whole numbers, whose draws are int64, and the point mass."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from smckit._base._errors import ModelError
from smckit._base._protocols import Array
from smckit.distributions._base import (
    Univariate,
    as_floats,
    check_particles,
    check_value,
    count_rows,
    xlogy,
)

Shape = tuple[int, ...]


@dataclass(eq=False)
class Poisson(Univariate):
    """Counts whose mean is ``rate``."""

    rate: Any

    _discrete = True
    _rule = "rate must be finite and not negative"
    _stand_in = (1.0,)
    support = (0, np.inf)

    def _valid(self, rate: Array) -> Array:
        return rate >= 0

    def _draw(self, rng: Generator, shape: Shape, rate: Array) -> Array:
        return rng.poisson(rate, shape)

    def _log_density(self, value: Array, rate: Array) -> Array:
        from scipy.special import gammaln

        return xlogy(value, rate) - rate - gammaln(value + 1)

    def _moments(self, rate: Array) -> tuple[Array, Array]:
        return rate, rate


@dataclass(eq=False)
class NegativeBinomial(Univariate):
    """The number of failures before success ``n``, each trial succeeding with probability ``p``."""

    n: Any
    p: Any

    _discrete = True
    _rule = "n must be positive and finite, and p in (0, 1]"
    _stand_in = (1.0, 0.5)
    support = (0, np.inf)

    def _valid(self, n: Array, p: Array) -> Array:
        return (n > 0) & (p > 0) & (p <= 1)

    def _draw(self, rng: Generator, shape: Shape, n: Array, p: Array) -> Array:
        return rng.negative_binomial(n, p, shape)

    def _log_density(self, value: Array, n: Array, p: Array) -> Array:
        from scipy.special import betaln

        return n * np.log(p) + xlogy(value, 1 - p) - betaln(n, value + 1) - np.log(n + value)

    def _moments(self, n: Array, p: Array) -> tuple[Array, Array]:
        return n * (1 - p) / p, n * (1 - p) / p**2


@dataclass(eq=False)
class Binomial(Univariate):
    """The number of successes in ``n`` trials of probability ``p``."""

    n: Any
    p: Any

    _discrete = True
    _rule = "n must be a whole number from 0, and p in [0, 1]"
    _stand_in = (1.0, 0.5)

    @property
    def support(self) -> tuple[Any, Any]:
        """The least and the greatest possible value."""
        n = self._parameters[0]
        return 0, n.item() if n.size == 1 else n

    def _valid(self, n: Array, p: Array) -> Array:
        return (n >= 0) & (n == np.floor(n)) & (p >= 0) & (p <= 1)

    def _draw(self, rng: Generator, shape: Shape, n: Array, p: Array) -> Array:
        return rng.binomial(n.astype(np.int64), p, shape)

    def _log_density(self, value: Array, n: Array, p: Array) -> Array:
        from scipy.special import betaln

        ways = -betaln(n - value + 1, value + 1) - np.log(n + 1)
        return ways + xlogy(value, p) + xlogy(n - value, 1 - p)

    def _moments(self, n: Array, p: Array) -> tuple[Array, Array]:
        return n * p, n * p * (1 - p)


@dataclass(eq=False)
class Bernoulli(Univariate):
    """1 with probability ``p``, otherwise 0."""

    p: Any

    _discrete = True
    _rule = "p must be in [0, 1]"
    _stand_in = (0.5,)
    support = (0, 1)

    def _valid(self, p: Array) -> Array:
        return (p >= 0) & (p <= 1)

    def _draw(self, rng: Generator, shape: Shape, p: Array) -> Array:
        return (rng.random(shape) < p).astype(np.int64)

    def _log_density(self, value: Array, p: Array) -> Array:
        return np.log(np.where(value == 1, p, 1 - p))

    def _moments(self, p: Array) -> tuple[Array, Array]:
        return p, p * (1 - p)


@dataclass(eq=False)
class Categorical:
    """One of 0, ..., k - 1. ``probabilities`` has shape (k,), (k, 1) or (k, n)."""

    probabilities: Any

    has_density = True
    _discrete = True
    _rows = None

    def __post_init__(self) -> None:
        table = as_floats(self.probabilities, self)
        self._table = table[:, None] if table.ndim == 1 else table
        self._usable = (abs(self._table.sum(axis=0) - 1) < 1e-6) & (self._table >= 0).all(axis=0)
        if not self._usable.any():
            raise ModelError(
                "Probabilities must not be negative, and must add up to 1 along the first axis, "
                f"which holds the categories; these have shape {table.shape}."
            )

    @property
    def support(self) -> tuple[int, int]:
        """The least and the greatest possible value."""
        return 0, len(self._table) - 1

    def sample(self, rng: Generator, n: int) -> Array:
        """One category for each particle, of shape (n,)."""
        check_particles(self, n, self._table)
        left = rng.random(n) * self._table.sum(axis=0)
        category = np.zeros(n, np.int64)
        reached = np.zeros(self._table.shape[1])
        for row in self._table[:-1]:
            reached += row
            category += left >= reached
        return category if self._usable.all() else np.where(self._usable, category, np.nan)

    def logpdf(self, value: Any) -> Array:
        """The log probability of ``value`` for each particle."""
        value = as_floats(value, self)
        check_value(self, value, None)
        value = value.ravel()
        k, n = self._table.shape
        check_particles(self, max(n, value.size), value, self._table)
        inside = (value >= 0) & (value < k) & (value == np.floor(value))
        chosen = self._table[np.where(inside, value, 0).astype(np.intp), np.arange(n)]
        with np.errstate(all="ignore"):
            return np.where(self._usable & (value == value), np.log(chosen * inside), np.nan)

    def moments(self) -> tuple[Array, Array]:
        """The mean and the variance, for each particle."""
        categories = np.arange(len(self._table))[:, None]
        mean = (categories * self._table).sum(axis=0)
        return mean, ((categories - mean) ** 2 * self._table).sum(axis=0)


@dataclass(eq=False)
class Dirac:
    """Always ``value``. It has no density."""

    value: Any

    has_density = False

    def __post_init__(self) -> None:
        self._value = as_floats(self.value, self)
        rows = self.value if isinstance(self.value, list | tuple) else [self.value]
        self._discrete = all(np.asarray(row).dtype.kind in "biu" for row in rows)
        if self._discrete:  # straight from the integers, where it can: a float has only 53 bits
            exact = self.value if isinstance(self.value, np.ndarray | int) else self._value
            self._value = np.array(exact, np.int64, ndmin=1)
        self._rows = count_rows(self, self._value)

    @property
    def support(self) -> tuple[Any, Any]:
        """The least and the greatest possible value."""
        return self.value, self.value

    def sample(self, rng: Generator, n: int) -> Array:
        """A copy of the value for each particle."""
        check_particles(self, n, self._value)
        return np.broadcast_to(self._value, (*self._value.shape[:-1], n)).copy()

    def logpdf(self, value: Any) -> Array:
        """The log of the mass at ``value``: 0 or minus infinity. It serves exact observations."""
        value = as_floats(value, self)
        check_value(self, value, self._rows)
        check_particles(self, max(value.shape[-1], self._value.shape[-1]), value, self._value)
        equal = np.atleast_2d(value == self._value).all(axis=0)
        unknown = np.atleast_2d(np.isnan(value) | np.isnan(self._value)).any(axis=0)
        return np.where(unknown, np.nan, np.where(equal, 0.0, -np.inf))

    def marginal(self, observed: Array) -> "Dirac":
        """The law of the components where ``observed`` is true."""
        observed = np.asarray(observed, bool).ravel()
        check_value(self, observed[:, None], self._rows)
        return self if self._rows is None else Dirac(self._value[observed])

    def moments(self) -> tuple[Array, Array]:
        """The mean and the variance, for each particle."""
        return self._value, np.zeros(self._value.shape)

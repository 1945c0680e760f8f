"""Laws on whole numbers, whose draws are int64, and the point mass."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from smckit._base._errors import ModelError
from smckit._base._protocols import Array
from smckit._base._stand_in import StandIn, as_counts, broadcast_to, everywhere, nowhere
from smckit._kernels import counts, samplers
from smckit.distributions._base import (
    Rule,
    Univariate,
    as_floats,
    check_particles,
    check_value,
    count_rows,
    first_broken,
)
from smckit.distributions._continuous import Shape, plain


def trials_rule(n: Array) -> Rule:
    """What a number of trials must be."""
    return "n", "a whole number from 0", (n >= 0) & (n == np.floor(n))


def within_64_bits(draws: Array) -> Array:
    """The draws for valid parameters, unless one is too large to be held."""
    if not isinstance(draws, StandIn) and not _fits(draws):
        raise ValueError("a count is too large for 64 bits")
    return draws


def _fits(draws: Array) -> bool:
    return np.maximum.reduce(draws, None, initial=0) < 2.0**63  # False for NaN too


def probability_rules(table: Array) -> list[tuple[str, str, Array, Array]]:
    """What probabilities along the first axis must be, for `first_broken`."""
    total = table.sum(axis=0)
    return [
        ("every probability", "at least 0", table >= 0, table),
        ("total probability", "1", abs(total - 1) < 1e-6, total),
    ]


def probability_table(probabilities: Any, owner: object) -> tuple[Array, Array]:
    """Probabilities with shape (k, 1) or (k, n), and for which particles they are valid."""
    given = as_floats(probabilities, owner)
    table = given[:, None] if given.ndim == 1 else given
    rules = probability_rules(table)
    usable = rules[0][2].all(axis=0) & rules[1][2]
    if nowhere(usable):
        raise ModelError(
            "Probabilities must not be negative, and must add up to 1 along the first axis, which "
            f"holds the categories; these have shape {given.shape}. {first_broken(owner, rules)}."
        )
    return table, usable


def _probability(p: Array) -> Rule:
    return "p", "in [0, 1]", (p >= 0) & (p <= 1)


class _Sampled(Univariate):
    """A law whose ``_sampler`` checks the parameters as it draws, which saves checking first."""

    _discrete = True
    _sampler: Any

    def sample(self, rng: Generator, n: int) -> Array:
        """One draw for each particle, of shape (n,) or (d, n)."""
        check_particles(self, n, *self._parameters)
        shape = (n,) if self._rows is None else (self._rows, n)
        draws = self._sampler(rng, *self._parameters, shape)
        if isinstance(draws, StandIn):
            return as_counts(draws)
        if _fits(draws):
            return draws.astype(np.int64)
        # NaN marks invalid parameters. If it is more than that, the base says what is wrong.
        return draws if _fits(np.where(self._usable(), draws, 0.0)) else super().sample(rng, n)

    def _draw(self, rng: Generator, shape: Shape, *parameters: Array) -> Array:
        return within_64_bits(self._sampler(rng, *parameters, shape))


@dataclass(eq=False)
class Poisson(_Sampled):
    """Counts whose mean is ``rate``."""

    rate: Any

    _sampler = staticmethod(samplers.poisson)
    _stand_in = (1.0,)
    support = (0, np.inf)

    def _rules(self, rate: Array) -> list[Rule]:
        return [("rate", "at least 0", rate >= 0)]

    def _log_density(self, value: Array, rate: Array) -> Array:
        return counts.log_poisson(value, rate)

    def _moments(self, rate: Array) -> tuple[Array, Array]:
        return rate, rate


@dataclass(eq=False)
class NegativeBinomial(Univariate):
    """The number of failures before success ``n``, each trial succeeding with probability ``p``.

    Give the ``mean`` instead of ``p`` for overdispersed counts, whose variance is then
    ``mean + mean**2 / n``. If ``n`` or the mean is 0, so is the count.
    """

    n: Any
    p: Any = None
    mean: Any = field(default=None, kw_only=True)

    _discrete = True
    _stand_in = (1.0, 0.5)
    support = (0, np.inf)

    def __post_init__(self) -> None:
        if (self.p is None) == (self.mean is None):
            raise ModelError(
                "NegativeBinomial takes one of p and mean: NegativeBinomial(n, p), or "
                "NegativeBinomial(n, mean=...)."
            )
        if self.p is None:
            vars(self)["__match_args__"] = ("n", "mean")  # the parameters that the base reads
        super().__post_init__()

    def __repr__(self) -> str:
        given = (f"{name}={getattr(self, name)!r}" for name in self.__match_args__)
        return f"{type(self).__name__}({', '.join(given)})"

    def marginal(self, observed: Array) -> Self:
        """The law of the components where ``observed`` is true."""
        observed = np.asarray(observed, bool).ravel()
        check_value(self, observed[:, None], self._rows)
        kept = (p[observed] if p.ndim == 2 and len(p) > 1 else p for p in self._parameters)
        return type(self)(**dict(zip(self.__match_args__, kept, strict=True)))

    def _rules(self, n: Array, other: Array) -> list[Rule]:
        if self.p is None:
            return [("n", "at least 0", n >= 0), ("mean", "at least 0", other >= 0)]
        return [("n", "at least 0", n >= 0), ("p", "in (0, 1]", (other > 0) & (other <= 1))]

    def _odds(self, n: Array, other: Array) -> Array:
        """Of a failure."""
        return other / np.where(n == 0, np.inf, n) if self.p is None else (1 - other) / other

    def _draw(self, rng: Generator, shape: Shape, n: Array, other: Array) -> Array:
        rate = samplers.standard_gamma(rng, n, shape) * self._odds(n, other)
        return within_64_bits(samplers.poisson(rng, rate, shape))

    def _log_density(self, value: Array, n: Array, other: Array) -> Array:
        mean = other if self.p is None else n * self._odds(n, other)
        return counts.log_negative_binomial(value, n, mean)

    def _moments(self, n: Array, other: Array) -> tuple[Array, Array]:
        odds = self._odds(n, other)
        return n * odds, n * odds * (1 + odds)


@dataclass(eq=False)
class Binomial(_Sampled):
    """The number of successes in ``n`` trials of probability ``p``."""

    n: Any
    p: Any

    _sampler = staticmethod(samplers.binomial)
    _stand_in = (1.0, 0.5)

    @property
    def support(self) -> tuple[Any, Any]:
        """The least and the greatest possible value."""
        return 0, plain(self._parameters[0])

    def _rules(self, n: Array, p: Array) -> list[Rule]:
        return [trials_rule(n), _probability(p)]

    def _log_density(self, value: Array, n: Array, p: Array) -> Array:
        return counts.log_binomial(value, n, p)

    def _moments(self, n: Array, p: Array) -> tuple[Array, Array]:
        return n * p, n * p * (1 - p)


@dataclass(eq=False)
class BetaBinomial(Univariate):
    """The number of successes in ``n`` trials that share a probability drawn from Beta(a, b).

    If ``a`` is 0 no trial succeeds, and if ``b`` is 0 all do.
    """

    n: Any
    a: Any
    b: Any

    _discrete = True
    _stand_in = (1.0, 1.0, 1.0)

    @property
    def support(self) -> tuple[Any, Any]:
        """The least and the greatest possible value."""
        return 0, plain(self._parameters[0])

    def _rules(self, n: Array, a: Array, b: Array) -> list[Rule]:
        signs = [("a", "at least 0", a >= 0), ("b", "at least 0", b >= 0)]
        return [trials_rule(n), *signs, ("a", "positive where b is 0", a + b > 0)]

    def _draw(self, rng: Generator, shape: Shape, n: Array, a: Array, b: Array) -> Array:
        p = rng.beta(np.where(a > 0, a, 1.0), np.where(b > 0, b, 1.0), shape)
        p = np.where(a == 0, 0.0, np.where(b == 0, 1.0, p))
        return within_64_bits(samplers.binomial(rng, n, p, shape))

    def _log_density(self, value: Array, n: Array, a: Array, b: Array) -> Array:
        certain = np.where(value == np.where(a == 0, 0.0, n), 0.0, -np.inf)
        uncertain = (a > 0) & (b > 0) & (n > 0)
        return np.where(uncertain, counts.log_beta_binomial(value, n, a, b), certain)

    def _moments(self, n: Array, a: Array, b: Array) -> tuple[Array, Array]:
        mean = n * (a / (a + b))
        return mean, mean * (b / (a + b)) * (a + b + n) / (a + b + 1)


@dataclass(eq=False)
class Bernoulli(Univariate):
    """1 with probability ``p``, otherwise 0."""

    p: Any

    _discrete = True
    _stand_in = (0.5,)
    support = (0, 1)

    def _rules(self, p: Array) -> list[Rule]:
        return [_probability(p)]

    def _draw(self, rng: Generator, shape: Shape, p: Array) -> Array:
        return np.where(rng.random(shape) < p, 1, 0)

    def _log_density(self, value: Array, p: Array) -> Array:
        return np.where(value == 1, np.log(p), np.log1p(-p))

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
        self._table, self._usable = probability_table(self.probabilities, self)

    @property
    def support(self) -> tuple[int, int]:
        """The least and the greatest possible value."""
        return 0, len(self._table) - 1

    def sample(self, rng: Generator, n: int) -> Array:
        """One category for each particle, of shape (n,)."""
        check_particles(self, n, self._table)
        left = rng.random(n) * self._table.sum(axis=0)
        category, reached = np.zeros_like(left, np.int64), 0.0
        for row in self._table[:-1]:
            reached = reached + row
            category = category + (left >= reached)
        if everywhere(self._usable):
            return category
        return as_counts(np.where(self._usable, category, np.nan))

    def logpdf(self, value: Any) -> Array:
        """The log probability of ``value`` for each particle."""
        value = as_floats(value, self)
        check_value(self, value, None)
        value, table = value[0] if value.ndim == 2 else value, self._table
        check_particles(self, max(table.shape[-1], value.shape[-1]), value, table)
        inside = (value >= 0) & (value < len(table)) & (value == np.floor(value))
        chosen = np.take_along_axis(table, np.where(inside, value, 0).astype(np.intp)[None], 0)[0]
        with np.errstate(all="ignore"):
            return np.where(self._usable & (value == value), np.log(chosen * inside), np.nan)

    def broken_rule(self) -> str | None:
        """Which parameter is invalid for some particle, and why, in words; or None."""
        return first_broken(self, probability_rules(self._table))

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
        self._discrete = all(map(_is_whole, rows))
        if self._discrete and isinstance(self._value, StandIn):
            self._value = as_counts(self._value)
        elif self._discrete:  # straight from the integers, where it can: a float has only 53 bits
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
        return broadcast_to(self._value, (*self._value.shape[:-1], n)).copy()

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


def _is_whole(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_whole, value))
    return (value if hasattr(value, "dtype") else np.asarray(value)).dtype.kind in "biu"

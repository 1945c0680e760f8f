"""Laws that share a count out among several categories."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from smckit._base._errors import ModelError
from smckit._base._protocols import Array
from smckit._base._stand_in import as_counts, broadcast_to
from smckit._kernels import counts, samplers
from smckit.distributions._base import as_floats, check_particles, check_value, first_broken
from smckit.distributions._continuous import plain
from smckit.distributions._discrete import probability_rules, probability_table, trials_rule

Rules = list[tuple[str, str, Array, Array]]


class _Shares:
    """How many of n trials fall in each of k categories, as a chain of binomials.

    Each category has a weight. ``rest`` is that of falling in none, or None if that cannot be.
    """

    has_density = True
    _discrete = True

    def __init__(self, n: Array, weights: list[Array], rest: Array | None, rules: Rules) -> None:
        self._share(n, weights, rest, rules)

    def _share(self, n: Array, weights: list[Array], rest: Array | None, rules: Rules) -> None:
        self._n, self._weights, self._rest, self._rows = n, weights, rest, len(weights)
        self._rules = rules
        self._valid: Any = np.True_
        for _, _, holds, _ in rules:
            self._valid = self._valid & (holds.all(axis=0) if holds.ndim == 2 else holds)
        arrays = [n, *weights]
        if all(a.shape[-1] == 1 for a in arrays) and not self._valid.all():
            raise ModelError(f"{self!r} is invalid: {self.broken_rule()}.")

    @property
    def support(self) -> tuple[Any, Any]:
        """The least and the greatest possible value of a component."""
        return 0, plain(self._n)

    def sample(self, rng: Generator, n: int) -> Array:
        """The counts for each particle, of shape (k, n)."""
        check_particles(self, n, self._n, *self._weights)
        draws = []
        with np.errstate(all="ignore"):
            left = broadcast_to(np.where(self._valid, self._n, np.nan), (n,))
            for p, q in _chain(self._weights, self._rest):
                draws.append(left if q is None else samplers.binomial(rng, left, p, (n,)))
                left = left - draws[-1]
        return as_counts(np.stack(draws))

    def logpdf(self, value: Any) -> Array:
        """The log probability of counts of shape (k, 1) or (k, n), for each particle."""
        return self._log_mass(self._components(value), self._weights, self._rest)

    def marginal(self, observed: Array) -> "_Shares":
        """The law of the components where ``observed`` is true."""
        observed = np.asarray(observed, bool).ravel()
        check_value(self, observed[:, None], self._rows)
        pairs = list(zip(self._weights, observed, strict=True))
        rest = sum((w for w, seen in pairs if not seen), self._rest_or_zero())
        return _Shares(self._n, [w for w, seen in pairs if seen], rest, self._rules)

    def moments(self) -> tuple[Array, Array]:
        """The mean and the variance of each component, for each particle."""
        weights = np.stack(np.broadcast_arrays(*self._weights))
        p = weights / (weights.sum(axis=0) + self._rest_or_zero())
        return self._n * p, self._n * p * (1 - p)

    def broken_rule(self) -> str | None:
        """Which parameter is invalid for some particle, and why, in words; or None."""
        return first_broken(self, self._rules)

    def _rest_or_zero(self) -> Any:
        return 0.0 if self._rest is None else self._rest

    def _components(self, value: Any) -> list[Array]:
        value = as_floats(value, self)
        check_value(self, value, self._rows)
        arrays = [value, self._n, *self._weights]
        check_particles(self, max(array.shape[-1] for array in arrays), *arrays)
        return list(value) if value.ndim == 2 else [value]

    def _observed_logpdf(self, value: Array) -> Array:
        pairs = list(zip(self._components(value), self._weights, strict=True))
        rest = sum((np.where(np.isnan(k), w, 0.0) for k, w in pairs), self._rest_or_zero())
        weights = [np.where(np.isnan(k), 0.0, w) for k, w in pairs]
        return self._log_mass([np.where(np.isnan(k), 0.0, k) for k, _ in pairs], weights, rest)

    def _log_mass(self, values: list[Array], weights: list[Array], rest: Array | None) -> Array:
        total: Any = 0.0
        left, possible, known = self._n, np.True_, self._valid
        with np.errstate(all="ignore"):
            for k, (p, q) in zip(values, _chain(weights, rest), strict=True):
                possible = possible & (k >= 0) & (k <= left) & (k == np.floor(k))
                if q is None:
                    possible = possible & (k == left)
                else:  # by the rarer outcome, whose probability has all its digits
                    rarer = np.where(p <= q, k, left - k)
                    total = total + counts.log_binomial(rarer, left, np.minimum(p, q))
                left, known = left - k, known & (k == k)
            return np.where(known, np.where(possible, total, -np.inf), np.nan)


def _chain(weights: list[Array], rest: Array | None) -> list[tuple[Any, Any]]:
    """For each category, the chances of a trial that earlier ones left falling in it, and not.

    The second is None for a category that takes all that is left.
    """
    chances: list[tuple[Any, Any]] = []
    for weight in reversed(weights):
        if rest is None:
            chances.append((1.0, None))
            rest = weight
        else:
            both = weight + rest
            divisor = np.where(both > 0, both, 1.0)
            chances.append((weight / divisor, np.where(both > 0, rest / divisor, 1.0)))
            rest = both
    return chances[::-1]


def _one_for_each_particle(name: str, value: Any, owner: object) -> Array:
    array = as_floats(value, owner)
    if array.ndim == 2 and len(array) > 1:
        raise ModelError(
            f"{type(owner).__name__}'s {name} has shape {array.shape}; it must be a number, or "
            "one for each particle."
        )
    return array[0] if array.ndim == 2 else array


def _count_rules(n: Array) -> Rules:
    return [(*trials_rule(n), n), ("n", "below 2**63", n < 2.0**63, n)]


@dataclass(eq=False)
class Multinomial(_Shares):
    """How many of ``n`` trials fall in each category, with shape (k, n).

    ``probabilities`` has shape (k,), (k, 1) or (k, n), and adds up to 1 along its first axis.
    """

    n: Any
    probabilities: Any

    def __post_init__(self) -> None:
        n = _one_for_each_particle("n", self.n, self)
        table = probability_table(self.probabilities, self)[0]
        self._share(n, list(table), None, _count_rules(n) + probability_rules(table))


@dataclass(eq=False)
class EulerMultinomial(_Shares):
    """How many of ``n`` individuals leave by each of k routes within ``dt``, with shape (k, n).

    ``rates`` is a list with a rate for each route: a number, or an array over particles. One
    stays with probability ``exp(-sum(rates) * dt)``, and else leaves in proportion to the rates.
    """

    n: Any
    rates: Any
    dt: Any

    def __post_init__(self) -> None:
        n, dt = (_one_for_each_particle(name, getattr(self, name), self) for name in ("n", "dt"))
        rates = as_floats(self.rates, self)
        rates = rates[:, None] if rates.ndim == 1 else rates
        arrays = (n, rates, dt)
        check_particles(self, max(array.shape[-1] for array in arrays), *arrays)
        rules = [
            *_count_rules(n),
            ("every rate", "finite and at least 0", (rates >= 0) & (rates < np.inf), rates),
            ("dt", "finite and at least 0", (dt >= 0) & (dt < np.inf), dt),
        ]
        with np.errstate(all="ignore"):
            total = rates.sum(axis=0)
            per_rate = -np.expm1(-total * dt) / np.where(total > 0, total, 1.0)
            self._share(n, [rate * per_rate for rate in rates], np.exp(-total * dt), rules)

    def sample(self, rng: Generator, n: int) -> Array:
        """The numbers that leave by each route, for each particle, of shape (k, n)."""
        if getattr(self.rates, "ndim", 0) == 1 and self._rows == n > 1:
            raise ModelError(
                "EulerMultinomial's rates has one number for each particle, but must have an entry "
                "for each route. For a single route, write [rate]; for constant rates of as many "
                "routes as there are particles, list(rates)."
            )
        return super().sample(rng, n)

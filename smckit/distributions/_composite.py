"""Laws made of other laws."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any, cast

import numpy as np
from numpy.random import Generator

from smckit._base._errors import ModelError, ReliabilityWarning
from smckit._base._protocols import Array
from smckit._base._stand_in import StandIn, everywhere, nowhere, tracing
from smckit.distributions._base import as_floats, check_value, first_broken
from smckit.distributions._discrete import Categorical, Dirac
from smckit.distributions._members import (
    bounds,
    broken_rule,
    has_density,
    marginal,
    member,
    moments,
    observed_logpdf,
)
from smckit.distributions._scipy import as_distribution

Bounds = tuple[Array, Array] | None


class Mixture:
    """One of ``components``, chosen with ``weights`` of shape (k,), (k, 1) or (k, n)."""

    def __init__(self, weights: Any, components: Sequence[Any]) -> None:
        if not isinstance(components, Iterable):
            raise ModelError("A Mixture's components must be a list of distributions.")
        self.weights = weights
        self.components = [as_distribution(part) for part in components]
        self._choice = Categorical(weights)
        table = as_floats(weights, self)
        self._table = table[:, None] if table.ndim == 1 else table
        if len(self._table) != len(self.components):
            raise ModelError(
                f"Mixture has {len(self._table)} weights for {len(self.components)} components."
            )
        self._discrete = all(map(_is_discrete, self.components))
        for part in filter(_has_shape, self.components):
            self._rows = _rows(part)

    def __repr__(self) -> str:
        return f"Mixture({self.weights!r}, {self.components!r})"

    @property
    def has_density(self) -> bool:
        """Whether all the components have a density, or all put their mass on whole numbers."""
        if all(map(_has_mass_function, self.components)):
            return True
        kinds = {_is_discrete(part) for part in self.components if _has_shape(part)}
        return len(kinds) < 2 and all(map(has_density, self.components))

    @property
    def support(self) -> tuple[Any, Any]:
        """The least and the greatest possible value."""
        lows, highs = zip(*(part.support for part in self.components), strict=True)
        return np.min(np.broadcast_arrays(*lows), axis=0), np.max(
            np.broadcast_arrays(*highs), axis=0
        )

    def sample(self, rng: Generator, n: int) -> Array:
        """One draw for each particle, of shape (n,) or (d, n)."""
        chosen = self._choice.sample(rng, n)
        draws = [member(part, "sample", "a Mixture")(rng, n) for part in self.components]
        if len({np.size(draw) for draw in draws}) > 1:
            raise ModelError("The components of a Mixture must all have the same shape.")
        out = draws[0]
        for k, draw in enumerate(draws[1:], 1):
            out = np.where(chosen == k, draw, out)
        return out if chosen.dtype.kind == "i" else np.where(np.isnan(chosen), np.nan, out)

    def logpdf(self, value: Any) -> Array:
        """The log density for each particle.

        Where point masses mix with continuous laws, as in rainfall, a value that a point mass can
        give has that mass alone: a continuous law gives it with probability zero.
        """
        with np.errstate(all="ignore"):
            terms = []
            for log_weight, part in _leaves(self):
                density = member(part, "logpdf", "a Mixture's density")(value)
                terms.append((part, np.where(log_weight == -np.inf, -np.inf, log_weight + density)))
            atoms = [(part, term) for part, term in terms if _is_atomic(part)]
            total: Any = None
            for part, term in terms:
                if _has_shape(part) and not _is_atomic(part):
                    for atomic, mass in atoms:
                        _warn_of_counts(atomic, part)
                        term = np.where(mass > -np.inf, -np.inf, term)
                total = term if total is None else np.logaddexp(total, term)
        return np.atleast_1d(total)

    def broken_rule(self) -> str | None:
        """Which parameter is invalid for some particle, and why, in words; or None."""
        table, total = self._table, self._table.sum(axis=0)
        rules = [
            ("every weight", "at least 0", table >= 0, table),
            ("total weight", "1", abs(total - 1) < 1e-6, total),
        ]
        return first_broken(self, rules) or _first_broken_part(self.components)

    def marginal(self, observed: Array) -> "Mixture":
        """The law of the components where ``observed`` is true."""
        observed = np.asarray(observed, bool).ravel()
        return Mixture(self._table, [marginal(part, observed) for part in self.components])

    def moments(self) -> tuple[Array, Array]:
        """The mean and the variance, for each particle."""
        parts = list(zip(self._table, map(moments, self.components), strict=True))
        mean = sum(weight * part_mean for weight, (part_mean, _) in parts)
        variance = sum(weight * (v + (m - mean) ** 2) for weight, (m, v) in parts)
        return np.asarray(mean), np.asarray(variance)


def _leaves(mixture: Mixture) -> list[tuple[Array, Any]]:
    """Each component, those of inner mixtures too, with its log weight: NaN if that is invalid."""
    table = as_floats(mixture.weights, mixture)
    table = table[:, None] if table.ndim == 1 else table
    usable = (abs(table.sum(axis=0) - 1) < 1e-6) & (table >= 0).all(axis=0)
    leaves = []
    for weight, part in zip(
        np.where(usable, np.log(table), np.nan), mixture.components, strict=True
    ):
        if type(part) is Mixture:
            outer = weight == -np.inf
            leaves += [(np.where(outer, weight, weight + w), leaf) for w, leaf in _leaves(part)]
        else:
            leaves.append((weight, part))
    return leaves


def _warn_of_counts(atomic: Any, continuous: Any) -> None:
    if not _is_point(atomic):
        warnings.warn(
            f"A Mixture of {_name(atomic)}, a law of counts, and {_name(continuous)}, a continuous "
            "law, gives the latter no share of any count that the former can give. For outliers "
            "among counts, mix in a wide law of counts, such as a NegativeBinomial.",
            ReliabilityWarning,
            stacklevel=2,
        )


class Independent:
    """Independent parts, stacked into one vector of shape (d, n)."""

    def __init__(self, *parts: Any) -> None:
        if not parts:
            raise ModelError("Independent needs at least one distribution.")
        self.parts = [as_distribution(part) for part in parts]
        self._discrete = all(map(_is_discrete, self.parts))
        if all(map(_has_shape, self.parts)):
            self._rows = sum(_rows(part) or 1 for part in self.parts)

    def __repr__(self) -> str:
        return f"Independent({', '.join(map(repr, self.parts))})"

    @property
    def has_density(self) -> bool:
        """Whether every part has a density."""
        return all(map(has_density, self.parts))

    def sample(self, rng: Generator, n: int) -> Array:
        """One draw for each particle, of shape (d, n)."""
        return np.vstack([member(part, "sample", "Independent")(rng, n) for part in self.parts])

    def logpdf(self, value: Any) -> Array:
        """The log density for each particle."""
        total: Any = 0.0
        for part, rows in self._split(np.atleast_2d(as_floats(value, self))):
            total = total + member(part, "logpdf", "a density")(_plain(rows))
        return total

    def marginal(self, observed: Array) -> "Independent":
        """The law of the components where ``observed`` is true."""
        pieces = self._split(np.asarray(observed, bool).reshape(-1, 1))
        return Independent(*(marginal(part, seen[:, 0]) for part, seen in pieces if seen.any()))

    def broken_rule(self) -> str | None:
        """Which parameter is invalid for some particle, and why, in words; or None."""
        return _first_broken_part(self.parts)

    def _observed_logpdf(self, value: Array) -> Array:
        total: Any = 0.0
        for part, rows in self._split(value):
            if len(rows) > 1:
                total = total + observed_logpdf(part, rows)
            else:
                density = member(part, "logpdf", "a density")(rows[0])
                total = total + np.where(np.isnan(rows[0]), 0.0, density)
        return total

    def _bounds(self, draws: Array) -> Bounds:
        return _stack([bounds(part, rows) for part, rows in self._split(np.atleast_2d(draws))])

    def _split(self, value: Array) -> list[tuple[Any, Array]]:
        """Each part with its rows of ``value``."""
        sizes = [_rows(part) or 1 for part in self.parts]
        unknown = [k for k, part in enumerate(self.parts) if not _has_shape(part)]
        if len(value) > sum(sizes) and len(unknown) == 1:
            sizes[unknown[0]] += len(value) - sum(sizes)
        elif len(value) > sum(sizes):
            for k in unknown:
                sizes[k] = _layout(self.parts[k], value.shape[1])[0] or 1
        check_value(self, value, sum(sizes))
        return list(zip(self.parts, np.split(value, np.cumsum(sizes)[:-1]), strict=True))


class Joint:
    """A first part, and the rest given it, stacked into one vector of shape (d, n).

    ``then`` maps the first part's value to the law of the rest. It gets integers where the first
    part is discrete, so a regime can index an array.
    """

    def __init__(self, first: Any, then: Callable[[Array], Any]) -> None:
        if not callable(then):
            raise ModelError("Joint's `then` must be a function from a value to a distribution.")
        self.first = as_distribution(first)
        self.then = then
        self._latest: Any = None  # the law of the rest, as last seen

    def __repr__(self) -> str:
        return f"Joint({self.first!r}, {self.then!r})"

    @property
    def has_density(self) -> bool:
        """Whether both parts have a density."""
        if not has_density(self.first):
            return False
        if self._latest is None and (notes := tracing.get()) is not None:
            self._rest(notes.trial_draw(self.first))
        elif self._latest is None:
            anywhere = _plain(np.zeros((_rows(self.first) or 1, 1)))
            n = np.size(self.first.logpdf(anywhere))
            self._rest(self.first.sample(np.random.default_rng(0), n))
        return has_density(self._latest)

    def sample(self, rng: Generator, n: int) -> Array:
        """One draw for each particle, of shape (d, n)."""
        head = member(self.first, "sample", "Joint")(rng, n)
        return np.vstack([head, member(self._rest(head), "sample", "Joint")(rng, n)])

    def logpdf(self, value: Any) -> Array:
        """The log density for each particle."""
        head, tail, discrete = self._split(np.atleast_2d(as_floats(value, self)))
        density = member(self.first, "logpdf", "a density")(head)
        possible = density > -np.inf
        if nowhere(possible):
            return density
        if isinstance(possible, StandIn):
            head = np.where(cast(Any, possible), head, 0.0) if head.shape[-1] > 1 else head
        elif head.shape[-1] > 1:  # `then` need not make sense of an impossible value
            head = np.where(possible, head, head[..., possible.argmax(), None])
        rest = self._rest(head.astype(np.int64) if discrete else head)
        return density + np.where(possible, member(rest, "logpdf", "a density")(_plain(tail)), 0.0)

    def marginal(self, observed: Array) -> Any:
        """The law of the observed components, if they are of the first part, or include it all."""
        head, tail, _ = self._split(np.asarray(observed, bool).reshape(-1, 1))
        if not tail.any():
            return marginal(self.first, head.ravel())
        if not head.all():
            raise ModelError("A Joint has no marginal when its first part is missing.")
        return Joint(self.first, lambda value: marginal(self._rest(value), tail.ravel()))

    def broken_rule(self) -> str | None:
        """Which parameter is invalid for some particle, and why, in words; or None."""
        return _first_broken_part([self.first, self._latest])

    def _bounds(self, draws: Array) -> Bounds:
        head, tail, discrete = self._split(draws)
        rest = self._rest(head.astype(np.int64) if discrete else head)
        return _stack([bounds(self.first, head), bounds(rest, tail)])

    def _rest(self, head: Array) -> Any:
        self._latest = as_distribution(self.then(head))
        return self._latest

    def _split(self, value: Array) -> tuple[Array, Array, bool]:
        rows, discrete = _layout(self.first, value.shape[1])
        return value[0] if rows is None else value[:rows], value[rows or 1 :], discrete


def _layout(law: Any, n: int) -> tuple[int | None, bool]:
    """A law's number of rows (None for a plain vector), and whether it draws integers."""
    if _has_shape(law):
        return _rows(law), _is_discrete(law)
    if (notes := tracing.get()) is not None:
        draw = notes.trial_draw(law)
    else:
        draw = np.asarray(member(law, "sample", "finding its shape")(np.random.default_rng(0), n))
    return len(draw) if draw.ndim == 2 else None, draw.dtype.kind in "biu"


def _has_shape(law: Any) -> bool:
    """Whether the law tells its shape and its kind, as a user's own need not."""
    return hasattr(law, "_rows")


def _rows(law: Any) -> int | None:
    return getattr(law, "_rows", None)


def _is_discrete(law: Any) -> bool:
    return getattr(law, "_discrete", False)


def _is_point(law: Any) -> bool:
    if isinstance(law, Independent):
        return all(map(_is_point, law.parts))
    return isinstance(law, Dirac)


def _is_atomic(law: Any) -> bool:
    return _is_point(law) or _is_discrete(law)


def _has_mass_function(law: Any) -> bool:
    """Whether ``logpdf`` gives probabilities of whole numbers, which may be held as floats."""
    if isinstance(law, Dirac):
        value = as_floats(law.value, law)
        return _is_discrete(law) or everywhere(value == np.floor(value))
    if isinstance(law, Independent | Mixture):
        parts = law.parts if isinstance(law, Independent) else law.components
        return all(map(_has_mass_function, parts))
    return _is_discrete(law) and has_density(law)


def _first_broken_part(parts: Iterable[Any]) -> str | None:
    return next(filter(None, map(broken_rule, parts)), None)


def _name(law: Any) -> str:
    return getattr(law, "family", type(law).__name__)


def _plain(rows: Array) -> Array:
    return rows[0] if len(rows) == 1 else rows


def _stack(parts: list[Bounds]) -> Bounds:
    known = [part for part in parts if part is not None]
    if len(known) < len(parts):
        return None
    return np.vstack([low for low, _ in known]), np.vstack([high for _, high in known])

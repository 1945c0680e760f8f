"""Laws made of other laws."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from smckit._base._errors import ModelError
from smckit._base._protocols import Array
from smckit.distributions._base import as_floats, check_value
from smckit.distributions._discrete import Categorical, Dirac
from smckit.distributions._members import bounds, has_density, marginal, member, moments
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
        self._table = self._choice._table
        if len(self._table) != len(self.components):
            raise ModelError(
                f"Mixture has {len(self._table)} weights for {len(self.components)} components."
            )
        self._discrete = all(getattr(part, "_discrete", False) for part in self.components)
        for part in self.components:
            if hasattr(part, "_rows"):
                self._rows = part._rows

    def __repr__(self) -> str:
        return f"Mixture({self.weights!r}, {self.components!r})"

    @property
    def has_density(self) -> bool:
        """Whether every component has a density, and all are discrete or all continuous."""
        kinds = {
            getattr(part, "_discrete", False) for part in self.components if hasattr(part, "_rows")
        }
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
        parts = self.components
        densities = [member(part, "logpdf", "a Mixture's density")(value) for part in parts]
        atomic = [isinstance(part, Dirac) or getattr(part, "_discrete", False) for part in parts]
        for atom in itertools.compress(list(densities), atomic):
            for k, part in enumerate(parts):
                if hasattr(part, "_rows") and not atomic[k]:
                    densities[k] = np.where(atom > -np.inf, -np.inf, densities[k])
        total: Any = -np.inf
        for weight, density in zip(self._table, densities, strict=True):
            with np.errstate(all="ignore"):
                total = np.logaddexp(
                    total, np.where(weight == 0, -np.inf, np.log(weight) + density)
                )
        return np.where(self._choice._usable, total, np.nan)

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


class Independent:
    """Independent parts, stacked into one vector of shape (d, n)."""

    def __init__(self, *parts: Any) -> None:
        if not parts:
            raise ModelError("Independent needs at least one distribution.")
        self.parts = [as_distribution(part) for part in parts]
        self._discrete = all(getattr(part, "_discrete", False) for part in self.parts)
        if all(hasattr(part, "_rows") for part in self.parts):
            self._rows = sum(part._rows or 1 for part in self.parts)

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

    def _bounds(self, draws: Array) -> Bounds:
        return _stack([bounds(part, rows) for part, rows in self._split(np.atleast_2d(draws))])

    def _split(self, value: Array) -> list[tuple[Any, Array]]:
        """Each part with its rows of ``value``."""
        sizes = [getattr(part, "_rows", None) or 1 for part in self.parts]
        unknown = [k for k, part in enumerate(self.parts) if not hasattr(part, "_rows")]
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
        if self._latest is None:
            anywhere = _plain(np.zeros((getattr(self.first, "_rows", None) or 1, 1)))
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
        if not possible.any():
            return density
        if head.shape[-1] > 1:  # `then` need not make sense of an impossible value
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
    if hasattr(law, "_rows"):
        return law._rows, getattr(law, "_discrete", False)
    draw = np.asarray(member(law, "sample", "finding its shape")(np.random.default_rng(0), n))
    return len(draw) if draw.ndim == 2 else None, draw.dtype.kind in "biu"


def _plain(rows: Array) -> Array:
    return rows[0] if len(rows) == 1 else rows


def _stack(parts: list[Bounds]) -> Bounds:
    known = [part for part in parts if part is not None]
    if len(known) < len(parts):
        return None
    return np.vstack([low for low, _ in known]), np.vstack([high for _, high in known])

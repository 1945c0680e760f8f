"""Priors, and the map from the whole real line onto their support."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from smckit._api._fit._unknowns import Unknowns
from smckit._base._errors import ModelError, OptionError
from smckit._base._protocols import Array
from smckit._evaluate._transforms import from_line, log_slope, to_line
from smckit._plugins._specs import literal
from smckit.distributions._members import bounds, has_density, member
from smckit.distributions._scipy import as_distribution

_EXAMPLE = 'priors={"phi": Beta(20, 1.5)}'
_TURN = 2 * math.pi
_TRIALS = 500  # draws that show whether one part of a joint law is a count, or bounds another


def prior_names(priors: Any) -> list[str]:
    """The names that have priors, those within tuples too."""
    if not isinstance(priors, Mapping) or not priors or () in priors:
        raise OptionError(f"priors must map parameters to distributions, as in {_EXAMPLE}.")
    names = [name for key in priors for name in (key if isinstance(key, tuple) else [key])]
    for name in (name for name in names if names.count(name) > 1):
        raise OptionError(f"There are two priors for {name!r}.")
    return names


class _Factor:
    """One law, and the m independent draws of k numbers that have it: ``indices`` is (k, m)."""

    def __init__(self, key: Any, given: Any, numbers: Array) -> None:
        """``numbers`` has a row for each series that has its own, or one for all."""
        self.key, self._subject, size = key, f"The prior for {key!r}", numbers.shape[1]
        wanted = "a single number" + f", or of all {size}" * (size > 1)
        try:
            self._law = law = as_distribution(given)
            draws = np.asarray(member(law, "sample", "a prior")(np.random.default_rng(0), 1))
        except ModelError as error:
            raise OptionError(f"{self._subject} must be the law of {wanted}. {error}") from None
        many = draws
        if draws.size > 1:
            with np.errstate(all="ignore"):
                many = np.reshape(law.sample(np.random.default_rng(0), _TRIALS), (draws.size, -1))
        if draws.dtype.kind != "f" or not has_density(law) or (draws.size > 1 and _counts(many)):
            raise OptionError(
                f"{self._subject} must be continuous, with a density. To hold "
                "a parameter fixed, set it in the model and give it no prior."
            )
        if draws.size not in (1, size):
            raise OptionError(f"{self._subject} must be the law of {wanted}, not {draws.size}.")
        self.indices = numbers.reshape(-1, draws.size).T
        self._nested = False
        self.low, self.high = self._support(many, draws.size)
        self.simplex = self.periodic = False
        some = self.sample(np.random.default_rng(0), 5)
        if len(some) > 1 and (some >= 0).all() and np.allclose(some.sum(axis=0), 1, 0, 1e-12):
            self.simplex = True
            self.low, self.high = np.full(len(some), -np.inf), np.full(len(some), np.inf)
        elif len(some) == 1 and self._repeats(some):
            self.periodic = True
            if not math.isclose(self.high[0] - self.low[0], _TURN):
                self.low, self.high = np.array([-math.pi]), np.array([math.pi])

    def __str__(self) -> str:
        law = literal(self._law) if type(self._law).__repr__ is object.__repr__ else self._law
        return f"{self.key}".replace("'", "") + f"={law}"

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        """n draws, (k, n)."""
        with np.errstate(all="ignore"):
            return np.reshape(self._law.sample(rng, n), (len(self.indices), n))

    def log_density(self, values: Array) -> float:
        """The sum over some draws, (k, m)."""
        try:
            found = self._law.logpdf(values[0] if len(values) == 1 else values)
        except ModelError:
            if not self._nested:
                raise
            return -math.inf  # a part beyond its range has left a later part undefined
        density = sum(np.ravel(found).tolist())
        if not density < math.inf:
            raise OptionError(f"{self._subject} has log density {density} at {values.squeeze()}.")
        return density

    def _support(self, draws: Array, size: int) -> tuple[Array, Array]:
        """A bound that follows another number, as in b < a, is left to the density."""
        ends = bounds(self._law, draws)
        if ends is None and size == 1:
            raise OptionError(
                f"{self._subject} has no `support`. Give it one, such as (0, math.inf)."
            )
        ends = ends or (np.full(size, -np.inf), np.full(size, np.inf))
        tables = np.array([np.reshape(end, (size, -1)) for end in ends], np.float64)
        moves = tables.min(axis=2) < tables.max(axis=2)
        self._nested = bool(moves.any())
        low, high = np.where(moves, [[-np.inf], [np.inf]], tables[..., 0])
        if not (low < high).all():
            raise OptionError(f"{self._subject} has no support. Check its parameters.")
        return low, high

    def _repeats(self, some: Array) -> bool:
        """Whether it is the law of an angle, whose density repeats along the line."""
        try:
            with np.errstate(all="ignore"):
                here, *there = (self._law.logpdf(some[0] + k * _TURN) for k in (0, 1, -1e3, 1e7))
        except Exception:  # a density need not be defined beyond its support
            return False
        varies = np.ptp(here) > 0 or math.isclose(self.high[0] - self.low[0], _TURN)
        return bool(varies and np.isfinite(here).all() and np.allclose(here, there, 0, 1e-4))


def _counts(draws: Array) -> bool:
    """Whether any row is of whole numbers, and not merely too large for fractions."""
    return bool(((draws == np.rint(draws)) & (abs(draws) < 2**40)).all(axis=1).any())


class Prior:
    """The joint prior of all the unknowns, as a law of points on the whole real line.

    A number's position is as `to_line` gives it. An angle's is the angle. Those of proportions that
    add up to 1 are their logarithms plus a common shift, which has a standard normal law.

    Attributes
    ----------
    periodic : boolean ndarray of shape (p,)
    """

    def __init__(self, priors: Mapping[Any, Any], unknowns: Unknowns) -> None:
        self._factors = [_Factor(k, law, _numbers(k, unknowns)) for k, law in priors.items()]
        size = len(unknowns.places)
        self._least, self._most, self.periodic = (
            np.empty(size),
            np.empty(size),
            np.empty(size, bool),
        )
        for factor in self._factors:
            self._least[factor.indices] = factor.low[:, None]
            self._most[factor.indices] = factor.high[:, None]
            self.periodic[factor.indices] = factor.periodic
        self._low = np.where(self.periodic, -np.inf, self._least)
        self._high = np.where(self.periodic, np.inf, self._most)
        self._angles = bool(self.periodic.any())
        self._simplices = [factor.indices for factor in self._factors if factor.simplex]
        self._latest: tuple[bytes, Array] = (b"", np.empty(0))

    def __str__(self) -> str:
        return ", ".join(map(str, self._factors))

    def values(self, points: Array) -> Array:
        """The values at a point, (p,), or at n of them, (p, n)."""
        key, values = self._latest  # a chain asks for the same point's several times
        if points.ndim > 1 or key != points.tobytes():
            values = from_line(self.wrap(points).T, self._low, self._high).T
            for indices in self._simplices:
                shares = np.exp(points[indices] - points[indices].max(axis=0))
                values[indices] = shares / shares.sum(axis=0)
            self._latest = (points.tobytes() if points.ndim == 1 else b"", values)
        return values.copy()

    def points(self, values: Array) -> Array:
        """The inverse of `values`; not finite on or beyond a bound."""
        points = self.wrap(to_line(values.T, self._low, self._high).T)
        with np.errstate(all="ignore"):
            for indices in self._simplices:
                points[indices] = np.log(values[indices])
        return points

    def wrap(self, points: Array) -> Array:
        """Points with their angles brought within the priors' support."""
        if not self._angles:
            return points
        with np.errstate(invalid="ignore"):
            turned = self._least + (points.T - self._least) % _TURN
        outside = (self._least > points.T) | (self._most < points.T)
        return np.where(self.periodic & outside, turned, points.T).T

    def log_density(self, point: Array) -> float:
        """The log density of a point: the priors' at its values, with the Jacobian."""
        values = self.values(point)
        inside = np.where(self.periodic, point, values) if self._angles else values
        if not ((self._least < inside) & (inside < self._most)).all():  # rounded onto a bound
            return -math.inf
        total = float(log_slope(point, self._low, self._high).sum())
        for indices in self._simplices:
            if not ((values[indices] > 0) & (values[indices] < 1)).all():
                return -math.inf
            shifts = np.logaddexp.reduce(point[indices])
            total += np.log(values[indices]).sum() - (shifts**2 + math.log(_TURN)).sum() / 2
        return total + sum(factor.log_density(values[factor.indices]) for factor in self._factors)

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        """n points, (p, n)."""
        values = np.empty((self.periodic.size, n))
        for factor in self._factors:
            for indices in factor.indices.T:
                values[indices] = factor.sample(rng, n)
        points = self.points(values)
        for indices in self._simplices:
            points[indices] += rng.standard_normal((indices.shape[1], n))
        return points


def _numbers(key: Any, unknowns: Unknowns) -> Array:
    """Where a prior's numbers lie, with a row for each series that has its own."""
    names = key if isinstance(key, tuple) else (key,)
    differ = {name in unknowns.per_series for name in names}
    if len(differ) > 1:
        raise OptionError(f"{key!r} have a joint prior, so all or none must be in per_series.")
    rows = len(unknowns.of_series) if True in differ else 1
    return np.hstack([unknowns.indices[name].reshape(rows, -1) for name in names])

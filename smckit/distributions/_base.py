"""The shape rules that all distributions share, and the base of the univariate ones."""

from collections.abc import Iterable
from typing import Any, ClassVar, Self

import numpy as np

from smckit._base._errors import ModelError
from smckit._base._protocols import Array
from smckit._base._stand_in import as_counts, everywhere, tracing

Rule = tuple[str, str, Array]  # a parameter, what it must be in words, and where it is that


def as_floats(value: Any, owner: object) -> Array:
    """A parameter or value as a contiguous float64 array with one or two axes."""
    try:
        notes = tracing.get()
        array = np.ascontiguousarray(value, float) if notes is None else notes.floats(value)
    except (TypeError, ValueError):
        array = _stack_rows(value, owner)
    if array.ndim > 2:
        raise ModelError(
            f"{type(owner).__name__} got shape {array.shape}; it takes (n,), (d, 1) or (d, n)."
        )
    return array


def _stack_rows(rows: Any, owner: object) -> Array:
    """A list that mixes numbers with arrays over particles, such as ``[level + slope, 0.0]``."""
    try:
        return np.array(np.broadcast_arrays(*rows), np.float64, order="C")
    except (TypeError, ValueError):
        raise ModelError(f"{type(owner).__name__} needs numbers, not {rows!r:.60}.") from None


def check_particles(owner: object, n: int, *arrays: Array) -> None:
    """Refuse an array whose last axis is neither 1 nor n."""
    for array in arrays:
        if array.shape[-1] != n and array.shape[-1] != 1:
            raise ModelError(
                f"{type(owner).__name__} has a parameter or value of shape {array.shape}, but the "
                f"last axis is always particles and must be 1 or {n}. Give one constant for each "
                "component as a column of shape (d, 1)."
            )


def count_rows(owner: object, *parameters: Array) -> int | None:
    """The number of components, or None if no parameter has an axis for them."""
    counts = {len(parameter) for parameter in parameters if parameter.ndim == 2}
    if len(counts - {1}) > 1:
        shapes = " and ".join(str(parameter.shape) for parameter in parameters)
        raise ModelError(f"{type(owner).__name__} has parameters of unlike shapes {shapes}.")
    return max(counts, default=None)


def check_value(owner: object, value: Array, rows: int | None) -> None:
    """Refuse a value with more or fewer components than the law."""
    given = len(value) if value.ndim == 2 else 1
    if given != (rows or 1):
        raise ModelError(
            f"{type(owner).__name__} has {rows or 1} component(s), but the value has {given}. "
            "Check the data's columns; k components need parameters of shape (k, n) or (k, 1)."
        )


def xlogy(x: Array, y: Array) -> Array:
    """x log y, and 0 where x is 0."""
    return np.where(x == 0, 0.0, x * np.log(y))


def first_broken(owner: object, rules: Iterable[tuple[str, str, Array, Array]]) -> str | None:
    """In words, the first rule that fails. Each is (parameter, rule, where it holds, values)."""
    for name, rule, holds, values in rules:
        holds, values = np.broadcast_arrays(holds, values)
        if not holds.all():
            whose = " for some particles" * (holds.shape[-1:] > (1,))
            value = values[~holds].flat[0]
            return f"{type(owner).__name__}'s {name} must be {rule}, but is {value:.15g}{whose}"
    return None


def sum_over_observed(law: Any, value: Array) -> Array:
    """For independent components, the log density of those of ``value`` that are not NaN."""
    check_value(law, value, getattr(law, "_rows", None))
    total: Any = 0.0
    for y, only in zip(value, np.eye(len(value), dtype=bool), strict=True):
        part = law if len(value) == 1 else law.marginal(only)
        total = total + np.where(np.isnan(y), 0.0, part.logpdf(y))
    return total


class Univariate:
    """A law with one component for each row of its parameters, all independent.

    A subclass is a dataclass of its parameters, and gives the formulas, which broadcast. The
    compiled engine runs the same formulas on stand-ins, so they must not branch on values.
    """

    has_density = True
    _discrete: ClassVar[bool] = False
    _may_be_infinite: ClassVar[tuple[str, ...]] = ()
    _stand_in: ClassVar[tuple[float, ...]]  # valid parameters, drawn from where the real are not
    __match_args__: ClassVar[tuple[str, ...]]

    def __post_init__(self) -> None:
        self._parameters = [as_floats(getattr(self, name), self) for name in self.__match_args__]
        self._rows = count_rows(self, *self._parameters)
        if all(p.shape[-1] == 1 for p in self._parameters) and not self._usable().all():
            raise ModelError(f"{self!r} is invalid: {self.broken_rule()}.")

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        """One draw for each particle, of shape (n,) or (d, n)."""
        check_particles(self, n, *self._parameters)
        shape = (n,) if self._rows is None else (self._rows, n)
        usable = self._usable()
        try:
            if everywhere(usable):
                draws = self._draw(rng, shape, *self._parameters)
            else:
                pairs = zip(self._parameters, self._stand_in, strict=True)
                safe = [np.where(usable, *pair) for pair in pairs]
                draws = np.where(usable, self._draw(rng, shape, *safe), np.nan)
            return as_counts(draws) if self._discrete else draws
        except ValueError as error:  # such as a count too large for 64 bits
            raise ModelError(f"{type(self).__name__} cannot be drawn from: {error}.") from error

    def logpdf(self, value: Any) -> Array:
        """The log density (or log probability) for each particle, summed over components."""
        value = as_floats(value, self)
        check_value(self, value, self._rows)
        arrays = [value, *self._parameters]
        check_particles(self, max(array.shape[-1] for array in arrays), *arrays)
        with np.errstate(all="ignore"):
            low, high = self.support
            outside = (value < low) | (value > high) | np.isinf(value)
            if self._discrete:
                outside = outside | (value > np.floor(value))
            density = np.where(outside, -np.inf, self._log_density(*arrays))
            density = np.where(self._usable() & (value == value), density, np.nan)
        return density.sum(axis=0) if density.ndim == 2 else density

    def marginal(self, observed: Array) -> Self:
        """The law of the components where ``observed`` is true."""
        observed = np.asarray(observed, bool).ravel()
        check_value(self, observed[:, None], self._rows)
        return type(self)(
            *(p[observed] if p.ndim == 2 and len(p) > 1 else p for p in self._parameters)
        )

    def moments(self) -> tuple[Array, Array]:
        """The mean and the variance, for each particle."""
        with np.errstate(all="ignore"):
            return self._moments(*self._parameters)

    @property
    def support(self) -> tuple[Any, Any]:
        """The least and the greatest possible value."""
        return -np.inf, np.inf

    def broken_rule(self) -> str | None:
        """Which parameter is invalid for some particle, and why, in words; or None."""
        values = dict(zip(self.__match_args__, self._parameters, strict=True))
        with np.errstate(all="ignore"):
            rules = self._all_rules()
        first = self._parameters[0]
        return first_broken(self, ((*rule, values.get(rule[0], first)) for rule in rules))

    def _all_rules(self) -> list[Rule]:
        rules = [
            (name, "a number", value == value)
            if name in self._may_be_infinite
            else (name, "finite", np.isfinite(value))
            for name, value in zip(self.__match_args__, self._parameters, strict=True)
        ]
        return rules + list(self._rules(*self._parameters))

    def _usable(self) -> Array:
        (_, _, usable), *others = self._all_rules()
        for _, _, holds in others:
            usable = usable & holds
        return usable

    def _observed_logpdf(self, value: Array) -> Array:
        return sum_over_observed(self, value)

    # Each takes the parameters, in order, as its last arguments.
    _rules: Any  # a list of `Rule`; finiteness is checked apart
    _draw: Any  # (rng, shape, ...)
    _log_density: Any  # (value, ...)
    _moments: Any

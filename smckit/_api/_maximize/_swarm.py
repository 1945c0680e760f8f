"""A model in which every particle has parameters of its own.

Particles lie along the last axis, so most models take a parameter of shape (n,) unchanged. Whether
this one does is tested, against the same model with one value for all.
"""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from smckit._api._fit._unknowns import Unknowns
from smckit._base._clock import clock_of
from smckit._base._model import Model, Step
from smckit._base._protocols import Array
from smckit._base._streams import Key, stream
from smckit._data._series import Series
from smckit._engine._compiled import CompiledEvaluator, layout_of
from smckit._evaluate._attributes import differing, named_in
from smckit._evaluate._evaluator import Evaluator
from smckit._evaluate._laws import is_missing
from smckit.distributions import Dirac, Independent, Uniform

_ROWS, _EACH = 3, 150  # in the test: rows, and particles for each value
_SURPRISE = 6.0  # standard errors


class Swarm:
    """Moves and weighs particles that each have their own parameters, on one series.

    Attributes
    ----------
    series : Series
    numbers : integer ndarray of shape (k,)
        Which of a point's numbers this series depends on.
    initial_only : boolean ndarray of shape (k,)
        Those that only the model's ``initial`` reads.
    values : function
        The values of points of shape (k, n), which hold those numbers alone.
    """

    def __init__(
        self, unknowns: Unknowns, which: int, series: Series, values: Callable[[Array], Array]
    ) -> None:
        self.series, self.numbers, self.values = series, unknowns.of_series[which], values
        self._middle = values(np.outer(np.ones(self.numbers.size), [-0.5, 0.5]))
        self._bind = bind = _Binder(unknowns, which, self._middle)
        early = named_in(type(bind.model), ["initial"])
        early -= named_in(type(bind.model), ["transition", "observation"])
        names = [unknowns.places[k].name for k in self.numbers]
        self.initial_only = np.array([bind.plain and name in early for name in names], bool)
        self._compiled: Evaluator | None = None

    def advance(
        self, parents: Array | None, values: Array, step: Step, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """The particles at a step, and the log density of its observation for each.

        ``parents`` is None at the first step, and ``values`` has shape (k, n). The density is 0 on
        a missing row, and minus infinity where the model gives NaN.
        """
        n = values.shape[1]
        with np.errstate(all="ignore"):
            if parents is None or self._compiled is None:
                evaluator = Evaluator(self._bind(values))
                state = x = evaluator.draw(parents, n, step, rng)
            else:
                evaluator = self._compiled
                state = evaluator.draw(np.vstack([parents, values]), n, step, rng)
                x = state[: -len(values)] if parents.ndim == 2 else state[0]
            densities = (
                np.zeros(n) if is_missing(step) else evaluator.observation_logpdf(state, step)
            )
        return x, np.where(densities < np.inf, densities, -np.inf)

    def works(self, compiled: bool, points: Array) -> bool:
        """Test the model with parameters for each particle, and compile it if that is wanted.

        It must also be defined at these ``points``, (k, m), since a swarm goes all over the box.
        """
        rng = stream(0, Key.PROBE)
        try:
            with np.errstate(all="ignore"):
                for values in self.values(points).T:
                    if np.isnan(self._alone(values, 4, rng)[-1]).any():
                        return False
                x = self._matches(self.values(points[:, :3]), rng)
            if x is not None and not (compiled and self._compile(x)):
                values, x = self.values(points[:, :7]), None
                for step in self.series.steps():  # a branch on a parameter may come at any row
                    x = self.advance(x, values, step, rng)[0]
        except Exception:  # the ordinary likelihood will report any real fault
            return False
        return x is not None

    def _alone(self, values: Array, n: int, rng: np.random.Generator) -> list[Array]:
        """The first rows' particles under one value for all, and then the last one's densities."""
        evaluator, found = Evaluator(self._bind.one(values)), list[Any]([None])
        for step in self.series.steps(0, min(_ROWS, len(self.series))):
            found.append(evaluator.draw(found[-1], n, step, rng))
        seen = found[-1] if is_missing(step) else evaluator.observation_logpdf(found[-1], step)
        return [*found[1:], seen]

    def _matches(self, values: Array, rng: np.random.Generator) -> Array | None:
        """Some particles, if each of several values has the same effect in a swarm as alone."""
        alone, x = [self._alone(column, _EACH, rng) for column in values.T], None
        for step in self.series.steps(0, min(_ROWS, len(self.series))):
            x, densities = self.advance(x, values.repeat(_EACH, axis=1), step, rng)
            for k, group in enumerate(np.split(x, values.shape[1], axis=-1)):
                if not _same_law(group, alone[k][step.index]):
                    return None
                if not is_missing(step):
                    own = Evaluator(self._bind.one(values[:, k])).observation_logpdf(group, step)
                    if not np.allclose(densities[k * _EACH : (k + 1) * _EACH], own, 1e-6, 1e-6):
                        return None
        return x

    def _compile(self, x: Array) -> bool:
        model = _Carrier(self._bind, len(np.atleast_2d(x)), x.ndim == 2, self._middle)
        layout, row = layout_of(np.vstack([x[..., :2], self._middle])), 1
        try:
            evaluator = CompiledEvaluator(model, self.series, strict=True)
            while row < len(self.series) and (found := evaluator.plan(row, layout)):
                row = found[0] + len(found[1].rows)
        except Exception:  # NumPy takes over, and shows any fault of the model itself
            return False
        self._compiled = evaluator
        return True


def _same_law(first: Array, second: Array) -> bool:
    """Whether two samples agree in place and in spread."""
    if first.shape != second.shape:
        return False
    both = np.stack([np.atleast_2d(first), np.atleast_2d(second)]).astype(np.float64)
    for table in (both, abs(both - np.median(both, axis=(0, 2), keepdims=True))):
        error = np.sqrt(table.var(axis=2).sum(axis=0) / table.shape[2])
        gap = abs(table[0].mean(axis=1) - table[1].mean(axis=1))
        if not (gap <= _SURPRISE * error + 1e-9 * abs(both).max(axis=(0, 2))).all():
            return False
    return True


class _Binder:
    """Makes the model whose parameters are rows over particles, real or traced.

    Attributes
    ----------
    plain : bool
        Whether the constructor only checks the parameters and keeps them. It is then passed over,
        since its checks are written for single numbers.
    """

    def __init__(self, unknowns: Unknowns, which: int, two_values: Array) -> None:
        self._unknowns, self._which = unknowns, which
        self.model, other = (self.one(values) for values in two_values.T)
        changes = unknowns.changes(which, two_values[:, 1].tolist())
        self.plain = differing(self.model, other) <= changes.keys() and all(
            np.array_equal(getattr(other, name, np.nan), value) for name, value in changes.items()
        )

    def one(self, values: Array) -> Any:
        return self._unknowns.rebuilders[self._which](self._changes(values.tolist()))

    def __call__(self, rows: Any) -> Any:
        changes = self._changes([rows[k] for k in range(len(rows))])
        if not self.plain:
            return self._unknowns.rebuilders[self._which](changes)
        model = copy.copy(self.model)
        for name, value in changes.items():
            object.__setattr__(model, name, value)
        return model

    def _changes(self, own: Sequence[Any]) -> dict[str, Any]:
        return self._unknowns.changes(self._which, own)


class _Carrier(Model):
    """The model whose state has the parameters as further rows, so that it compiles like any."""

    def __init__(self, bind: _Binder, size: int, stacked: bool, middle: Array) -> None:
        self._bind, self._size, self._stacked, self._middle = bind, size, stacked, middle
        self.clock = clock_of(copy.copy(bind.model))
        if (names := getattr(bind.model, "states", None)) is not None:
            names = [names] if isinstance(names, str) else list(names)
            vars(self)["states"] = (*names, *(f"parameter {k}" for k in range(len(middle))))

    def initial(self, step: Step) -> Any:
        """It serves only to give the compiler's checks some particles."""
        spread = Uniform(self._middle[:, :1], self._middle[:, 1:])
        return Independent(copy.copy(self._bind.model).initial(step), spread)

    def transition(self, x: Array, step: Step) -> Any:
        rows = x[self._size :]
        return Independent(self._bind(rows).transition(self._own(x), step), Dirac(rows))

    def observation(self, x: Array, step: Step) -> Any:
        return self._bind(x[self._size :]).observation(self._own(x), step)

    def _own(self, x: Array) -> Array:
        return x[: self._size] if self._stacked else x[0]

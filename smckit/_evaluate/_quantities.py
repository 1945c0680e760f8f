"""What is estimated at each step: the states, or the model's quantities, and the user's."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from smckit._base._checks import require_number
from smckit._base._errors import ModelError, OptionError
from smckit._base._model import Angle, Step, where
from smckit._base._protocols import Array
from smckit._evaluate._laws import locate, per_particle
from smckit.distributions._members import moments as moments_of
from smckit.distributions._scipy import as_distribution

Functions = Mapping[str, Callable[..., Any]]


def check_functions(option: str, functions: Any) -> dict[str, Callable[..., Any]]:
    """A mapping from name to function, as a dict."""
    functions = {} if functions is None else functions
    if not isinstance(functions, Mapping) or not all(
        isinstance(name, str) and callable(function) for name, function in functions.items()
    ):
        raise OptionError(f'{option} must map names to functions, as in {{"name": lambda ...}}.')
    return dict(functions)


def check_probabilities(quantiles: Any) -> Array | None:
    """The ``quantiles`` option as a vector, or None if it asks for none."""
    if quantiles is None:
        return None
    given = np.array(quantiles, object).ravel().tolist()
    listed = [require_number("A quantile", p, low=0, high=1) for p in given]
    if len(set(listed)) < len(listed):
        raise OptionError(f"The quantiles {listed} repeat a probability.")
    return np.array(listed) if listed else None


def state_names(model: Any, x: Array) -> list[str]:
    """The names of the state's components. An `Angle` stays one."""
    d = len(x) if x.ndim == 2 else 1
    names = getattr(model, "states", None)
    if names is None:
        return ["x"] if d == 1 else [f"x{k}" for k in range(d)]
    names = [names] if np.isscalar(names) else names
    names = [name if isinstance(name, Angle) else str(name) for name in names]
    if len(names) != d or len(set(names)) != d:
        raise ModelError(
            f"{type(model).__name__}.states is {names}, but `initial` gives {d} component(s). "
            "It needs one distinct name for each."
        )
    return names


class Quantities:
    """Evaluates every quantity on particles. ``names`` is known after the first call.

    A name is an `Angle` if it was given as one, or if a state of that name is one.
    """

    def __init__(self, model: Any, functions: Functions | None) -> None:
        self._model = model
        self.functions = check_functions("quantities", functions)
        self._own = getattr(model, "quantities", None)
        self.names: list[str] = []
        self._marked: list[str] | None = None  # ``names``, unless they have since been restored

    def __call__(self, x: Array, step: Step) -> tuple[Array, dict[int, Any]]:
        """Values of shape (q, n), and the law behind each row that is a conditional mean."""
        if self._own is None and not self.functions:
            if self.names is not self._marked:
                self._mark(state_names(self._model, x))
            return np.ascontiguousarray(x[None] if x.ndim == 1 else x, float), {}
        n = x.shape[-1]
        named = self._of_model(x, step)
        for name in self.functions.keys() & named.keys():
            raise OptionError(f"The model already has a quantity {name!r}. Choose another name.")
        if self.names is not self._marked:
            self._mark([*named, *self.functions])
        if {*named, *self.functions} != set(self.names):
            raise ModelError(
                f"`quantities` must give the same names at every step; see {where(step)}."
            )
        values, laws = np.empty((len(self.names), n)), {}
        for row, name in enumerate(self.names):
            try:
                value = named[name] if name in named else self.functions[name](x, step)
                if hasattr(value, "logpdf") or hasattr(value, "rvs"):
                    laws[row] = as_distribution(value)
                    value = moments_of(laws[row])[0]
                values[row] = per_particle(value, n, "its value")
            except Exception as error:
                locate(error, f"the quantity {name!r}", step)
                raise
        return values, laws

    def _mark(self, given: list[str]) -> None:
        """Settle the names. A checkpoint keeps their order, but not which are angles."""
        states = getattr(self._model, "states", None)
        states = list(states) if isinstance(states, list | tuple) else [states]
        angles: dict[str, str] = {n: n for n in (*states, *given) if isinstance(n, Angle)}
        self.names = self._marked = [angles.get(name, name) for name in self.names or given]

    def _of_model(self, x: Array, step: Step) -> Mapping[str, Any]:
        if self._own is None:
            return dict(zip(state_names(self._model, x), np.atleast_2d(x), strict=True))
        try:
            named = self._own(x, step)
            if not (
                isinstance(named, Mapping) and named and all(isinstance(k, str) for k in named)
            ):
                raise ModelError("it must return a mapping from one or more names to values.")
        except Exception as error:
            locate(error, f"{type(self._model).__name__}.quantities", step)
            raise
        return named

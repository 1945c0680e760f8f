"""Methods that draw the next state instead of returning its distribution."""

import functools
import inspect
from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np

from smckit._base._errors import ModelError, suggest
from smckit._base._protocols import Array
from smckit._base._stand_in import StandIn, broadcast_to, nowhere
from smckit._kernels import samplers
from smckit.distributions._continuous import Beta, Gamma, Uniform
from smckit.distributions._discrete import Binomial, NegativeBinomial, Poisson
from smckit.distributions._members import broken_rule, member
from smckit.distributions._normal import Normal
from smckit.distributions._scipy import as_distribution


def simulator(method: Callable[..., Any]) -> Callable[..., Any]:
    """Turn a method that returns the next state into one that returns a distribution.

    The method takes one more argument, ``rng``, and returns an array over particles or a tuple
    with one entry for each state. An entry may be a plain number. The distribution has no density.

    ``rng`` has these methods of NumPy's ``Generator``: ``random``, ``uniform``, ``normal``,
    ``standard_normal``, ``exponential``, ``gamma``, ``beta``, ``lognormal``, ``poisson``,
    ``binomial`` and ``negative_binomial``; and ``draw(distribution)``. Each call gives one draw
    for each particle, even when its parameters are plain numbers.

    Examples
    --------
    >>> @smckit.simulator
    ... def transition(self, x, step, rng):
    ...     return x + rng.poisson(2.0 * step.dt) - rng.binomial(x, 0.1)
    """
    if not inspect.isfunction(method):
        raise ModelError(f"@smckit.simulator goes directly above a def, not on {method!r:.60}.")
    signature = inspect.signature(method)
    listed = list(signature.parameters.values())
    positional = [p for p in listed if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    by_name = any(p.name == "rng" and p.kind is p.KEYWORD_ONLY for p in listed)
    if not by_name and (not positional or positional[-1].name in ("self", "x", "step")):
        raise ModelError(
            f"The simulator {method.__qualname__} must take rng as its last argument, as in "
            "initial(self, step, rng) and transition(self, x, step, rng)."
        )
    name = "rng" if by_name else positional[-1].name

    @functools.wraps(method)
    def law(*arguments: Any, **named: Any) -> Simulation:
        if named or by_name:
            return Simulation(lambda rng: method(*arguments, **named, **{name: rng}))
        return Simulation(functools.partial(method, *arguments))

    law.__signature__ = signature.replace(  # type: ignore[attr-defined]
        parameters=[p for p in listed if p.name != name]
    )
    law.simulates = True  # type: ignore[attr-defined]
    return law


def is_simulator(method: object) -> bool:
    """Whether `simulator` made this method."""
    return getattr(method, "simulates", None) is True


def uses_simulator(model: object) -> bool:
    """Whether any of a user's model's three methods is a `simulator`."""
    names = ("initial", "transition", "observation")
    return any(is_simulator(getattr(model, name, None)) for name in names)


class Simulation:
    """The distribution of what ``run(rng)`` returns. It can only be drawn from."""

    has_density = False

    def __init__(self, run: Callable[["ParticleRandom"], Any]) -> None:
        self.run = run
        self._faults: list[Any] = []

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        """One draw for each particle, of shape (n,) or (d, n)."""
        source = ParticleRandom(rng, n)
        try:
            state = _stacked(self.run(source), n)
        except ValueError as error:
            if ParticleRandom.__name__ not in str(error):
                raise
            raise ModelError(
                "a simulator's rng is not a NumPy generator, and cannot be handed to scipy. Draw "
                "with rng.draw(distribution), as in rng.draw(stats.gamma(2))."
            ) from error
        self._faults = source.faults
        if source.faults and state.dtype.kind == "i":  # a NaN may have been cast to an integer
            lost = abs(state.astype(np.float64)) >= 2.0**62
            return np.where(lost, np.nan, state) if lost.any() else state
        return state

    def broken_rule(self) -> str | None:
        """Which parameter was the first to be invalid in the latest draw, and why; or None."""
        rules = (fault if isinstance(fault, str) else broken_rule(fault) for fault in self._faults)
        return next(filter(None, rules), None)


class ParticleRandom:
    """A simulator's ``rng``. Each call gives one draw for each particle.

    Parameters are numbers, or have particles along the last axis. One that is invalid for some
    particles gives them NaN. Every method is arithmetic on `draw`, so it serves both engines.
    """

    def __init__(self, generator: np.random.Generator, n: int) -> None:
        self._generator, self._n = generator, n
        self.faults: list[Any] = []  # each distribution that gave NaN, or a rule that was broken

    def draw(self, distribution: Any) -> Any:
        """A draw from any distribution, of shape (n,) or (d, n)."""
        law = as_distribution(distribution)
        draws = member(law, "sample", "rng.draw")(self._generator, self._n)
        if isinstance(draws, np.ndarray) and draws.dtype.kind == "f" and np.isnan(draws.min()):
            self.faults.append(law)
        return draws

    def random(self, size: Any = None) -> Any:
        """Uniform between 0 and 1."""
        return self.draw(Uniform(self._spread(0.0, size), 1.0))

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        """Uniform between ``low`` and ``high``."""
        width = self._not_negative("uniform", "high - low", high - low)
        return low + width * self.draw(Uniform(self._spread(0.0, size, width), 1.0))

    def standard_normal(self, size: Any = None) -> Any:
        """Normal, with mean 0 and standard deviation 1."""
        return self.draw(Normal(self._spread(0.0, size), 1.0))

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        """Normal, with mean ``loc`` and standard deviation ``scale``."""
        return self.draw(Normal(self._spread(loc, size), scale))

    def lognormal(self, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Any:
        """The exponential of a normal with this ``mean`` and standard deviation ``sigma``."""
        return np.exp(self.normal(mean, sigma, size))

    def exponential(self, scale: Any = 1.0, size: Any = None) -> Any:
        """Exponential, with mean ``scale``."""
        scale = self._not_negative("exponential", "scale", scale)
        return -scale * np.log1p(-self.draw(Uniform(self._spread(0.0, size, scale), 1.0)))

    def gamma(self, shape: Any, scale: Any = 1.0, size: Any = None) -> Any:
        """Gamma, with mean ``shape * scale``. It is 0 where either of them is."""
        scale = self._not_negative("gamma", "scale", scale)
        unit = self.draw(Gamma(self._spread(shape + (shape == 0), size, scale), 1.0))
        return unit * (scale * (shape != 0))

    def beta(self, a: Any, b: Any, size: Any = None) -> Any:
        """Beta, with mean ``a / (a + b)``."""
        return self.draw(Beta(self._spread(a, size), b))

    def poisson(self, lam: Any = 1.0, size: Any = None) -> Any:
        """A count with mean ``lam``."""
        if size is None and (draws := self._counts(samplers.poisson, lam)) is not None:
            return draws
        return self.draw(Poisson(self._spread(lam, size)))

    def binomial(self, n: Any, p: Any, size: Any = None) -> Any:
        """The successes in ``n`` trials of probability ``p``. ``n`` may be a whole-valued float."""
        if size is None and (draws := self._counts(samplers.binomial, n, p)) is not None:
            return draws
        return self.draw(Binomial(self._spread(n, size), p))

    def negative_binomial(self, n: Any, p: Any, size: Any = None) -> Any:
        """The failures before success ``n``, in trials of probability ``p``."""
        return self.draw(NegativeBinomial(self._spread(n, size), p))

    def _counts(self, sampler: Callable[..., Array], *parameters: Any) -> Array | None:
        """Straight from the sampler, which is much quicker, unless something needs checking."""
        if type(self._generator) is not np.random.Generator:
            return None
        for value in parameters:
            if not (isinstance(value, int | float) or _is_row(value, self._n)):
                return None
        draws = sampler(self._generator, *parameters, (self._n,))
        return draws.astype(np.int64) if np.maximum.reduce(draws) < 2.0**63 else None

    def _spread(self, value: Any, size: Any, *others: Any) -> Any:
        """A parameter with a row for each component that ``size`` or the others ask for."""
        rows = () if size is None else self._rows_of(size)
        for other in others:
            if not isinstance(other, int | float):
                rows = np.broadcast_shapes(rows, np.shape(other)[:-1])
        return value + np.zeros((*rows, 1), np.int64) if rows else value

    def _rows_of(self, size: Any) -> tuple[int, ...]:
        shape = tuple(size) if isinstance(size, tuple | list) else (size,)
        if len(shape) > 2 or any(isinstance(k, Integral) and k != self._n for k in shape[-1:]):
            raise ModelError(
                f"A simulator's rng got size={size}, but the last axis is always particles. Leave "
                "size out for one draw for each particle, or pass x.shape for one for each state."
            )
        return shape[:-1]

    def _not_negative(self, method: str, name: str, value: Any) -> Any:
        """A parameter, with NaN for the particles where it is negative."""
        if not isinstance(value, StandIn):
            if np.shape(value)[-1:] not in ((), (1,), (self._n,)):
                raise ModelError(
                    f"rng.{method}'s {name} has shape {np.shape(value)}, but the last axis is "
                    "particles. Give one constant for each component as a column, of shape (d, 1)."
                )
            if nowhere(broken := np.logical_not(value >= 0)):
                return value
            rule = (
                f"rng.{method}'s {name} must not be negative, but is {np.extract(broken, value)[0]}"
            )
            if np.ndim(value) == 0:
                raise ModelError(f"{rule}.")
            self.faults.append(f"{rule} for some particles")
        return np.where(value >= 0, value, np.nan)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.random.Generator, name):
            raise AttributeError(f"A simulator's rng has no attribute {name!r}.")
        known = [key for key in vars(ParticleRandom) if not key.startswith("_")]
        raise _NoSuchMethod(
            f"A simulator's rng has no method {name!r}. Use rng.draw(distribution), with one from "
            f"smckit.distributions or scipy.stats. {suggest(name, known)}"
        )


class _NoSuchMethod(ModelError, AttributeError):
    pass


def _stacked(state: Any, n: int) -> Array:
    """What a simulator returned, as an array with particles along the last axis."""
    if not isinstance(state, tuple | list):
        return _component(state, n, "it")
    if not state:
        raise ModelError("a simulator must return the state, but this returned nothing.")
    if all(_is_row(part, n) for part in state):  # as most often, and several times quicker
        return np.array(state)
    return np.vstack([_component(part, n, f"its entry {k}") for k, part in enumerate(state)])


def _is_row(part: Any, n: int) -> bool:
    return type(part) is np.ndarray and part.shape == (n,) and part.dtype.kind in "if"


def _component(value: Any, n: int, which: str) -> Any:
    if isinstance(value, StandIn):
        return np.broadcast_to(value, (*np.shape(value)[:-1], n))  # type: ignore[call-overload]
    if hasattr(value, "logpdf") or hasattr(value, "logpmf") or isinstance(value, Simulation):
        raise ModelError(
            f"a simulator must return numbers, but {which} is a distribution. Draw from that with "
            "rng.draw(...), or take @smckit.simulator off the method."
        )
    if isinstance(value, tuple | list):
        return _stacked(value, n)
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        raise ModelError(
            f"a simulator must return the state as numbers, or as a tuple with one entry for each "
            f"state, but {which} is {value!r:.60}."
        )
    if array.ndim > 2 or array.shape[-1:] not in ((), (1,), (n,)):
        raise ModelError(
            f"a simulator must return one value for each of {n} particles, along the last axis, "
            f"but {which} has shape {array.shape}. Return several states as a tuple."
        )
    array = array.astype(np.float64 if array.dtype.kind == "f" else np.int64, copy=False)
    return array if array.shape[-1:] == (n,) else broadcast_to(array, (*array.shape[:-1], n))

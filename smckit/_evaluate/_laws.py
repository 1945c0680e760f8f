"""Calls to a user's methods, with their results checked and their errors located."""

import math
from typing import Any

import numpy as np

from smckit._base._errors import ModelError, add_context
from smckit._base._model import Step, where
from smckit._base._protocols import Array
from smckit.distributions import MultivariateNormal, Normal
from smckit.distributions._members import broken_rule, has_density, marginal, member
from smckit.distributions._scipy import as_distribution
from smckit.distributions._simulator import Simulation

# These always return new float64 arrays with particles last, and need no adapting or copying.
_TRUSTED = frozenset({Normal, MultivariateNormal})
_READY = _TRUSTED | {Simulation}  # these need no adapting
_LOCATED = "_smckit_located"


def locate(error: Exception, source: str, step: Step) -> None:
    """Add the method and the step to an error on its way up. Its type is kept."""
    if vars(error).pop(_LOCATED, False):
        return
    place = f"In {source} at {where(step)}"
    if type(error) is ValueError and "read-only" in str(error):
        raise ModelError(f"{place}: the arguments are read-only. Work on a copy.") from error
    add_context(error, place)


def located(error: Exception) -> None:
    """Mark an error whose place is already named, so that the next `locate` adds nothing."""
    vars(error)[_LOCATED] = True


class Law:
    """The distribution that one method of a model or proposal gives at one step."""

    __slots__ = ("_method", "_owner", "_step", "distribution")

    def __init__(self, owner: Any, method: str, step: Step, *arguments: Any) -> None:
        self._owner, self._method, self._step = owner, method, step
        try:
            call = getattr(owner, method)
            # Python calls far more quickly with nothing to unpack.
            law = call(arguments[0], step) if len(arguments) == 1 else call(*arguments, step)
            self.distribution = law if law is None or type(law) in _READY else as_distribution(law)
        except Exception as error:
            locate(error, self.source, step)
            raise

    @property
    def source(self) -> str:
        """The method, for a message."""
        return f"{type(self._owner).__name__}.{self._method}"

    def sample(self, rng: np.random.Generator, n: int, like: Array | None = None) -> Array:
        """n draws, read-only, as int64 or float64, with the same components as ``like``."""
        try:
            if type(self.distribution) in _TRUSTED:
                draws = self.distribution.sample(rng, n)
            else:
                draws = _copy_draws(self._member("sample", "drawing from it")(rng, n), n)
            if like is not None and draws.shape != like.shape:
                shape = (*like.shape[:-1], n)
                if draws.size != np.prod(shape):
                    raise ModelError(f"the draws have shape {draws.shape}; the state has {shape}.")
                draws = draws.reshape(shape)
        except Exception as error:
            locate(error, self.source, self._step)
            raise
        draws.setflags(False)  # read-only; the keyword would double the cost
        return draws

    def score(self, value: Any, n: int, method: str = "logpdf") -> Array:
        """The log density at ``value``, of shape (n,). It may hold NaN."""
        try:
            if type(self.distribution) in _TRUSTED:
                scores = self.distribution.logpdf(value)
                if scores.size == n:
                    return scores
            else:
                scores = self._member(method, "weighting")(value)
            return per_particle(scores, n, "the log density")
        except Exception as error:
            locate(error, self.source, self._step)
            raise

    def density(self, value: Any, n: int, purpose: str) -> Array:
        """As `score`, for a ``purpose`` that a point mass or a simulator cannot serve."""
        if self.distribution is not None and not has_density(self.distribution):
            why = getattr(self.distribution, "why_no_density", None)
            why = "it is a simulator" if isinstance(self.distribution, Simulation) else why
            place = where(self._step) + (f": {why}" if why else "")
            raise ModelError(f"{self.source} has no density at {place}. {purpose}")
        return self.score(value, n)

    def restrict(self, observed: Array) -> None:
        """Keep the observed components only."""
        try:
            self.distribution = marginal(self.distribution, observed)
        except Exception as error:
            locate(error, self.source, self._step)
            raise

    def invalid(self, what: str) -> ModelError:
        """The error for a NaN, or an infinite density, from this method."""
        if isinstance(culprit := getattr(self.distribution, "culprit", None), Law):
            return culprit.invalid(what)
        gaps = [name for name, value in self._step.inputs.items() if value != value]
        if gaps:
            advice = f"The input {gaps[0]!r} is missing there."
        elif rule := broken_rule(self.distribution):
            advice = f"{rule}."
            if np.isnan(self._step.y_previous).any() and "nan" in rule:
                advice += " Look for arithmetic on a missing y_previous, or outside a domain."
        else:
            advice = (
                "Look for a parameter out of range, such as a negative scale, or for arithmetic "
                "on a missing y_previous."
            )
        return ModelError(f"{self.source} gave {what} at {where(self._step)}. {advice}")

    def _member(self, name: str, purpose: str) -> Any:
        if self.distribution is None:
            raise ModelError("it returned None, and must return a distribution.")
        if name == "logpdf" and isinstance(self.distribution, Simulation):
            raise ModelError(
                "it is a simulator, and weighting needs a density. Return a distribution, such as "
                "Poisson(x), and take @smckit.simulator off this method."
            )
        return member(self.distribution, name, purpose)


class GivenLaw(Law):
    """A distribution that no method gave, checked in the same way. Messages call it ``name``."""

    __slots__ = ()

    def __init__(self, distribution: Any, name: str, step: Step) -> None:
        self._method, self._step = name, step
        try:
            self.distribution = as_distribution(distribution)
        except Exception as error:
            locate(error, name, step)
            raise

    @property
    def source(self) -> str:
        """Its name."""
        return self._method


def proposal_law(proposal: Any, model: Any, x: Array, step: Step) -> Law | None:
    """The proposal's transition, or None if it leaves that to the model, as most often it does."""
    law = Law(proposal, "transition", step, model, x)
    return None if law.distribution is None else law


def _copy_draws(draws: Any, n: int) -> Array:
    draws = np.asarray(draws)
    if draws.ndim not in (1, 2) or draws.shape[-1] != n:
        raise ModelError(
            f"the draws have shape {draws.shape}; they must be ({n},) or (d, {n}), with particles "
            "along the last axis."
        )
    if draws.dtype.kind not in "biuf":
        raise ModelError(f"the draws must be real numbers, not {draws.dtype}.")
    return np.array(draws, np.float64 if draws.dtype.kind == "f" else np.int64, order="C")


def per_particle(values: Any, n: int, what: str) -> Array:
    """``values`` as contiguous float64 of shape (n,). A single number stands for all."""
    if values is None:
        raise ModelError(f"{what} is None, and must be an array of shape ({n},).")
    try:
        values = np.ascontiguousarray(values, np.float64)
    except (TypeError, ValueError):
        raise ModelError(f"{what} must be numbers of shape ({n},), not {values!r:.60}.") from None
    if values.shape == (n,):
        return values
    if values.shape == (1, n):
        return values[0]
    if values.size == 1:
        return np.full(n, values.item())
    raise ModelError(
        f"{what} has shape {values.shape}; it must be ({n},), one number for each particle."
    )


def is_missing(step: Step) -> bool:
    """Whether nothing at all was observed."""
    y = step.y
    return y != y if isinstance(y, float) else all(map(math.isnan, y.ravel().tolist()))


def observe(model: Any, x: Any, step: Step) -> tuple[Law, Array]:
    """The observation's law, and its log density at the part of the row that was observed."""
    law, y = Law(model, "observation", step, x), step.y
    if not isinstance(y, float) and any(map(math.isnan, y.ravel().tolist())):
        observed = ~np.isnan(y).ravel()
        law.restrict(observed)
        y = y[observed]
    if type(law.distribution) is MultivariateNormal and not law.distribution.has_density:
        raise ModelError(
            f"{law.source} has a singular covariance at {where(step)}, and so no density. An exact "
            'observation needs proposal="optimal" or method="kalman".'
        )
    return law, law.score(y, x.shape[-1])


def state_law(model: Any, x_previous: Array | None, step: Step) -> Law:
    """The model's transition from ``x_previous``, or its initial law if that is None."""
    if x_previous is None:
        return Law(model, "initial", step)
    return Law(model, "transition", step, x_previous)

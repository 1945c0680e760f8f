"""Priors, and the map from the whole real line onto each one's support."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from smckit._base._errors import ModelError, OptionError, suggest
from smckit._base._protocols import Array
from smckit._plugins._specs import literal, parameters
from smckit.distributions._members import has_density, member
from smckit.distributions._scipy import as_distribution

_TAKEN = ("chain", "draw", "acceptance_rate", "log_likelihood")  # by the result
_EXAMPLE = 'priors={"phi": Beta(20, 1.5)}'


class Prior:
    """One parameter's prior. A *position* is a real number that stands for a value.

    It is the value itself, the logarithm of its distance from a single bound, or the logit of its
    place between two.
    """

    def __init__(self, name: str, given: Any) -> None:
        self.name = name
        try:
            self._law = law = as_distribution(given)
            draw = member(law, "sample", "a prior")(np.random.default_rng(0), 1)
        except ModelError as error:
            raise OptionError(
                f"The prior for {name!r} must be the law of a single number. {error}"
            ) from None
        if np.asarray(draw).dtype.kind != "f" or not has_density(law):
            raise OptionError(
                f"The prior for {name!r} must be continuous, with a density. To hold "
                "a parameter fixed, set it in the model and give it no prior."
            )
        if np.size(draw) != 1:
            raise OptionError(f"The prior for {name!r} must be the law of a single number.")
        if (support := getattr(law, "support", None)) is None:
            raise OptionError(
                f"The prior for {name!r} has no `support`. Give it one, such as (0, math.inf)."
            )
        ends = support() if callable(support) else support
        self._low, self._high = (np.asarray(end, float).item() for end in ends)
        if not self._low < self._high:
            raise OptionError(f"The prior for {name!r} has no support. Check its parameters.")

    def __repr__(self) -> str:
        return literal(self._law) if type(self._law).__repr__ is object.__repr__ else f"{self._law}"

    def value(self, position: float) -> tuple[float, float]:
        """The value at a position, and the log of its derivative."""
        low, high = self._low, self._high
        if math.isinf(low) and math.isinf(high):
            return position, 0.0
        if math.isinf(low) or math.isinf(high):
            distance = math.exp(position) if position < 709 else math.inf
            return low + distance if math.isinf(high) else high - distance, position
        odds = math.exp(-abs(position))  # from the nearer end, which keeps the digits
        distance = (high - low) * odds / (1 + odds)
        slope = math.log(high - low) - abs(position) - 2 * math.log1p(odds)
        return low + distance if position < 0 else high - distance, slope

    def positions(self, values: Any) -> Array:
        """The inverse of `value`; not finite on or beyond a bound."""
        values = np.asarray(values, float)
        if math.isinf(self._low) and math.isinf(self._high):
            return values
        with np.errstate(all="ignore"):
            above = np.log(values - self._low) if self._low > -math.inf else None
            below = np.log(self._high - values) if self._high < math.inf else None
            return np.asarray(below if above is None else above if below is None else above - below)

    def log_density(self, position: float) -> float:
        """The log density of the position: the prior's at its value, with the Jacobian."""
        value, slope = self.value(position)
        if not self._low < value < self._high:  # rounded onto a bound
            return -math.inf
        density = np.asarray(self._law.logpdf(np.array([value]))).item()
        if not density < math.inf:
            raise OptionError(f"The prior for {self.name!r} has log density {density} at {value}.")
        return density + slope

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        """The positions of n draws."""
        with np.errstate(all="ignore"):
            return self.positions(np.ravel(self._law.sample(rng, n)))

    def spread(self) -> float:
        """Half the interquartile range of the position."""
        positions = self.sample(np.random.default_rng(0), 200)
        positions = positions[np.isfinite(positions)]
        width = np.ptp(np.quantile(positions, [0.25, 0.75])) if positions.size else 0.0
        return float(width) / 2 or 1.0


def check_priors(priors: Any, model: Any) -> list[Prior]:
    """A `Prior` for each entry, which must name one of the model's numbers."""
    if not isinstance(priors, Mapping) or not priors:
        raise OptionError(f"priors must map parameters to distributions, as in {_EXAMPLE}.")
    known, owner = parameters(model), type(model).__name__
    for name in priors:
        if name not in known:
            raise OptionError(f"{owner} has no parameter {name!r}. {suggest(str(name), known)}")
        if name in _TAKEN:
            raise OptionError(f"The result uses the name {name!r} itself. Rename that parameter.")
        if np.size(known[name]) != 1:
            raise OptionError(
                f"{owner}'s {name!r} is an array, and fit draws single numbers. Write a model "
                "that builds the array from such parameters."
            )
    return [Prior(name, given) for name, given in priors.items()]

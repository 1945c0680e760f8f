"""The density of a law that is no method of a model, checked as a model's would be."""

import math

from smckit._base._model import Step
from smckit._base._protocols import Array, Distribution
from smckit._evaluate._laws import GivenLaw


def checked_logpdf(law: Distribution, x: Array, step: Step, *, name: str) -> Array:
    """``law.logpdf(x)``, of shape (n,). NaN, or no density, is a `ModelError` with its ``name``."""
    given = GivenLaw(law, name, step)
    densities = given.density(x, x.shape[-1], "This method needs one.")
    if not densities.max(initial=0.0) < math.inf:
        raise given.invalid("a log density that is NaN or +inf")
    return densities

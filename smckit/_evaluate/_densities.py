"""The density of a law that is no method of a model, checked as a model's would be."""

from typing import Any

from smckit._base._errors import ModelError
from smckit._base._model import Step
from smckit._base._protocols import Array
from smckit._evaluate._laws import locate, per_particle
from smckit.distributions._members import has_density


def checked_logpdf(law: Any, x: Array, step: Step, *, name: str) -> Array:
    """``law.logpdf(x)``, of shape (n,). NaN, or no density, is a `ModelError` with its ``name``."""
    try:
        if not has_density(law):
            raise ModelError("it has no density, and this method needs one.")
        densities = per_particle(law.logpdf(x), x.shape[-1], "the log density")
        if not (densities < float("inf")).all():
            raise ModelError("the log density is NaN or +inf.")
    except Exception as error:
        locate(error, name, step)
        raise
    return densities

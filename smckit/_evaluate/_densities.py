"""The density of a law that is no method of a model, checked as a model's would be."""

from typing import Any

from smckit._base._model import Step
from smckit._base._protocols import Array
from smckit._evaluate._laws import GivenLaw, checked_density


def checked_logpdf(law: Any, x: Array, step: Step, *, name: str) -> Array:
    """``law.logpdf(x)``, of shape (n,). NaN, or no density, is a `ModelError` with its ``name``."""
    return checked_density(GivenLaw(law, name, step), x)

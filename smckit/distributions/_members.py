"""The optional members of a distribution, each with a clear error where it is absent."""

from typing import Any

import numpy as np

from smckit._base._errors import ModelError
from smckit._base._protocols import Array


def has_density(law: Any) -> bool:
    """Whether ``law.logpdf`` exists and is a density."""
    return hasattr(law, "logpdf") and bool(getattr(law, "has_density", True))


def is_built_in(law: Any) -> bool:
    """Whether the class is smckit's own. A subclass may have changed what its methods mean."""
    return type(law).__module__.startswith("smckit.")


def broken_rule(law: Any) -> str | None:
    """Which parameter of a built-in law is invalid for some particle, and why; or None."""
    ours = any(kind.__module__.startswith("smckit.") for kind in type(law).__mro__)
    return law.broken_rule() if ours and hasattr(law, "broken_rule") else None


def observed_logpdf(law: Any, value: Array) -> Array:
    """The log density of the rows of ``value`` that are not NaN, by one formula for any of them.

    It saves compiling each `marginal`. A law that has none raises `NotImplementedError`.
    """
    formula = getattr(law, "_observed_logpdf", None)
    if formula is None or not is_built_in(law):
        raise NotImplementedError
    return formula(value)


def member(law: Any, name: str, purpose: str) -> Any:
    """``law.name``, which ``purpose`` needs."""
    try:
        return getattr(law, name)
    except AttributeError:
        raise ModelError(f"{type(law).__name__} has no `{name}`, which {purpose} needs.") from None


def marginal(law: Any, observed: Array) -> Any:
    """The law of the observed components."""
    if observed.all():
        return law
    return member(law, "marginal", "a partly missing row")(observed)


def moments(law: Any) -> tuple[Array, Array]:
    """The mean and the variance."""
    return member(law, "moments", "a quantity that is a distribution")()


def bounds(law: Any, draws: Array) -> tuple[Array, Array] | None:
    """The support of each particle's law, both ends in the shape of its ``draws``, if known."""
    if (own := getattr(law, "_bounds", None)) is not None:
        return own(draws)
    support = getattr(law, "support", None)
    if support is None:
        return None
    low, high = support() if callable(support) else support
    return np.broadcast_to(low, draws.shape), np.broadcast_to(high, draws.shape)

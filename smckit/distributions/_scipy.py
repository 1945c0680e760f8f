"""Frozen ``scipy.stats`` distributions, adapted to particles along the last axis."""

from typing import Any

import numpy as np
from numpy.random import Generator

from smckit._base._errors import ModelError
from smckit._base._protocols import Array
from smckit.distributions._base import (
    as_floats,
    check_particles,
    check_value,
    count_rows,
    sum_over_observed,
)
from smckit.distributions._normal import MultivariateNormal


def as_distribution(law: Any) -> Any:
    """Adapt a frozen scipy distribution, and return any other as it is."""
    if isinstance(law, type):
        raise ModelError(f"Expected a distribution, but got the class {law.__name__}. Call it.")
    if hasattr(law, "logccdf"):
        return RandomVariable(law)
    if hasattr(law, "rvs") and not hasattr(law, "sample"):
        if callable(law):
            raise ModelError("A scipy distribution must be frozen: call it with its parameters.")
        if hasattr(law, "dist"):
            return FrozenUnivariate(law)
        if type(law).__name__ == "multivariate_normal_frozen":
            return MultivariateNormal(law.mean, law.cov)
        return FrozenMultivariate(law)
    if not hasattr(law, "sample") and not hasattr(law, "logpdf"):
        raise ModelError(
            f"Expected a distribution, such as Normal(x, 1.0), but got {type(law).__name__}."
        )
    return law


class FrozenUnivariate:
    """A continuous or discrete scipy law, with one independent component a row of parameters."""

    has_density = True

    def __init__(self, frozen: Any) -> None:
        self._frozen = frozen
        self.family = frozen.dist.name
        self._discrete = hasattr(frozen.dist, "logpmf")
        self._parameters = [as_floats(p, frozen) for p in (*frozen.args, *frozen.kwds.values())]
        self._rows = count_rows(frozen, *self._parameters)

    def __repr__(self) -> str:
        named = (f"{name}={value}" for name, value in self._frozen.kwds.items())
        return f"{self._frozen.dist.name}({', '.join([*map(str, self._frozen.args), *named])})"

    @property
    def support(self) -> tuple[Any, Any]:
        # scipy gives the whole line for this density, which repeats itself, but draws on one turn.
        return (-np.pi, np.pi) if self.family == "vonmises" else self._frozen.support()

    def sample(self, rng: Generator, n: int) -> Array:
        check_particles(self._frozen, n, *self._parameters)
        try:
            return self._frozen.rvs((n,) if self._rows is None else (self._rows, n), rng)
        except ValueError as error:
            raise ModelError(
                f"scipy's {self._frozen.dist.name} refused to draw: {error}"
            ) from error

    def logpdf(self, value: Any) -> Array:
        value = as_floats(value, self._frozen)
        check_value(self._frozen, value, self._rows)
        arrays = [value, *self._parameters]
        check_particles(self._frozen, max(array.shape[-1] for array in arrays), *arrays)
        density = (self._frozen.logpmf if self._discrete else self._frozen.logpdf)(value)
        return density.sum(axis=0) if density.ndim == 2 else density

    def marginal(self, observed: Array) -> "FrozenUnivariate":
        observed = np.asarray(observed, bool).ravel()
        check_value(self._frozen, observed[:, None], self._rows)
        kept = [p[observed] if p.ndim == 2 and len(p) > 1 else p for p in self._parameters]
        count = len(self._frozen.args)
        named = dict(zip(self._frozen.kwds, kept[count:], strict=True))
        return FrozenUnivariate(self._frozen.dist(*kept[:count], **named))

    def _observed_logpdf(self, value: Array) -> Array:
        return sum_over_observed(self, value)

    def broken_rule(self) -> str | None:
        names = [*(self._frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
        names = [*names[: len(self._frozen.args)], *self._frozen.kwds]
        low, *values = np.broadcast_arrays(self._frozen.support()[0], *self._parameters)
        if not (invalid := np.isnan(low)).any():
            return None
        given = (f"{name}={v[invalid][0]:.15g}" for name, v in zip(names, values, strict=True))
        return f"scipy's {self.family} does not allow {', '.join(given)}, which some particles have"

    def moments(self) -> tuple[Array, Array]:
        return self._frozen.mean(), self._frozen.var()


class FrozenMultivariate:
    """A multivariate scipy law, whose components lie along its last axis."""

    has_density = True

    def __init__(self, frozen: Any) -> None:
        self._frozen = frozen
        self._discrete = hasattr(frozen, "logpmf")

    def sample(self, rng: Generator, n: int) -> Array:
        return np.reshape(self._frozen.rvs(size=n, random_state=rng), (n, -1)).T

    def logpdf(self, value: Any) -> Array:
        value = np.atleast_2d(value)
        if self._discrete:
            return np.atleast_1d(self._frozen.logpmf(value.T))
        # Alone among scipy's, the Dirichlet density takes components along the first axis.
        dirichlet = type(self._frozen).__name__ == "dirichlet_frozen"
        return np.atleast_1d(self._frozen.logpdf(value if dirichlet else value.T))


class RandomVariable:
    """One of scipy's newer kind, such as ``stats.Normal(mu=x, sigma=1)``."""

    has_density = True

    def __init__(self, variable: Any) -> None:
        self._variable = variable
        self.support = variable.support()
        self._discrete = any("Discrete" in kind.__name__ for kind in type(variable).__mro__)
        self._ends = as_floats(self.support[0], variable)  # in the shape of the parameters
        self._rows = count_rows(variable, self._ends)

    def __repr__(self) -> str:
        return repr(self._variable)

    def sample(self, rng: Generator, n: int) -> Array:
        check_particles(self._variable, n, self._ends)
        if self._ends.shape[-1] == n:
            draws = np.reshape(self._variable.sample(rng=rng), self._ends.shape)
        else:
            draws = self._variable.sample(n, rng=rng).reshape(n, *self._ends.shape[:-1]).T
        return draws.astype(np.int64) if self._discrete and np.isfinite(draws).all() else draws

    def logpdf(self, value: Any) -> Array:
        value = as_floats(value, self._variable)
        check_value(self._variable, value, self._rows)
        n = max(value.shape[-1], self._ends.shape[-1])
        check_particles(self._variable, n, value, self._ends)
        density = (self._variable.logpmf if self._discrete else self._variable.logpdf)(value)
        return density.sum(axis=0) if density.ndim == 2 else density

    def moments(self) -> tuple[Array, Array]:
        return self._variable.mean(), self._variable.variance()

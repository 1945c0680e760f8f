"""The posterior that the chains explore: the priors, and an estimate of the likelihood."""

import dataclasses
import math
import numbers
from typing import Any

import numpy as np

from smckit._api._fit._priors import Prior
from smckit._api._likelihood import estimate_likelihood
from smckit._base._errors import ModelError, OptionError, SmcError, add_context
from smckit._base._protocols import Array
from smckit._base._streams import stream
from smckit._data._results import Likelihood
from smckit._data._series import Series
from smckit._engine._compiled import CompiledFilter, NotCompilable
from smckit._engine._settings import Settings
from smckit._plugins._specs import with_parameters
from smckit._run._task import Task
from smckit._variance._reliability import collected


class Refused(Exception):
    """The model is not defined at some parameter values. The cause is the model's own error."""


class Target:
    """Evaluates points, each of which holds one position for each prior.

    Attributes
    ----------
    reason : str or None
        Why the compiled engine is not in use; None if it is.
    """

    def __init__(
        self, settings: Settings, series: Series, priors: list[Prior], smoother: Any, engine: str
    ) -> None:
        self.priors, self.n_steps = priors, len(series)
        self._settings, self._series, self._smoother = settings, series, smoother
        self._insists, self._settled = engine == "compiled", False
        self.reason: str | None = None
        if engine == "numpy":
            self.reason = "It was asked for."
        elif smoother is not None:
            self.reason = 'The compiled engine has only method="filter".'
        else:
            try:
                self._compiled = CompiledFilter(settings, series)
            except OptionError as error:
                self._give_up(error)

    def settle_engine(self) -> None:
        """Keep the present engine, which the starting points have tried and probed."""
        self._settled = True
        if self.reason is None and self._compiled.slow_to_trace and not self._insists:
            self.reason = "For this model on this series, NumPy is faster."

    def values(self, point: Array) -> dict[str, float]:
        """The parameters at a point."""
        return {p.name: p.value(z)[0] for p, z in zip(self.priors, point.tolist(), strict=True)}

    def own_point(self) -> Array:
        """The model's own values; not finite where a prior excludes one."""
        values = (getattr(self._settings.model, prior.name) for prior in self.priors)
        usable = (value if isinstance(value, numbers.Real) else math.nan for value in values)
        return np.array([p.positions(v) for p, v in zip(self.priors, usable, strict=True)])

    def log_prior(self, point: Array) -> float:
        """The log density of a point, with the Jacobian."""
        return sum(p.log_density(z) for p, z in zip(self.priors, point.tolist(), strict=True))

    def likelihood(
        self, point: Array, n_particles: int, rng: np.random.Generator, *, errors: bool = False
    ) -> Likelihood:
        """A new estimate, which may lack its standard error unless ``errors``."""
        values, seed = self.values(point), int(rng.integers(2**63))
        silence = collected.set([])
        try:
            with np.errstate(all="ignore"):
                model = with_parameters(self._settings.model, values)
                return self._estimate(model, n_particles, seed, errors)
        except Exception as error:
            listed = ", ".join(f"{name}={value:.6g}" for name, value in values.items())
            add_context(error, f"With {listed}")
            if _is_refusal(error):
                raise Refused(" ".join([str(error), *getattr(error, "__notes__", ())])) from error
            raise
        finally:
            collected.reset(silence)

    def _estimate(self, model: Any, n_particles: int, seed: int, errors: bool) -> Likelihood:
        if self.reason is None:
            try:
                return self._compiled.likelihood(
                    model, n_particles, stream(seed), errors=errors, trusted=self._settled
                )
            except NotCompilable as error:
                # Later on, this value alone goes to NumPy. Either estimate is unbiased.
                if self._insists or not self._settled:
                    self._give_up(error)
        settings = dataclasses.replace(
            self._settings, model=model, n_particles=n_particles, seed=seed
        )
        return estimate_likelihood(Task(settings, self._series, n_jobs=1), self._smoother)

    def _give_up(self, error: SmcError) -> None:
        if self._insists:
            raise error
        self.reason = str(error).replace(' Use engine="numpy".', "")


def _is_refusal(error: Exception) -> bool:
    """Whether a parameter out of range can explain the error."""
    if isinstance(error, SmcError):
        return isinstance(error, ModelError) and not isinstance(error, NotCompilable)
    return isinstance(error, ValueError | ArithmeticError)

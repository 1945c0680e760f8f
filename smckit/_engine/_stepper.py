"""The filter step, as plugin authors see it."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np

from smckit._base._checks import require_count
from smckit._base._errors import OptionError
from smckit._base._memory import keep_freed_memory, require_particles
from smckit._base._model import Model, Step
from smckit._base._protocols import Array, Distribution, Interaction, Proposal, Resampler
from smckit._data._results import Likelihood
from smckit._data._series import Series, bind_series
from smckit._engine import _driver
from smckit._engine._compiled import CompiledEvaluator
from smckit._engine._state import (
    Parts,
    Population,
    Snapshot,
    StepperState,
    misfit,
    put_state,
    take_state,
)
from smckit._engine._step import Pin, advance, likelihood_of
from smckit._evaluate._evaluator import Evaluator
from smckit._plugins._registry import resolve
from smckit._variance._likelihood_error import LikelihoodError

T = TypeVar("T")


class _Field(Generic[T]):
    """An attribute of the stepper that is its population's."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, stepper: Any, owner: type | None = None) -> T:
        return self if stepper is None else getattr(vars(stepper)["_now"], self._name)  # type: ignore[return-value]

    def __set__(self, stepper: Any, value: T) -> None:
        setattr(vars(stepper)["_now"], self._name, value)


class Stepper:
    """A population of particles that moves one step at a time.

    Parameters
    ----------
    model : Model, spec or evaluator
        With `Task.evaluator`, it runs on that task's engine, and otherwise under NumPy.
    proposal, interaction, resampler
        Objects or specs, as for `smckit.filter`.
    n_particles : int
    rng : numpy.random.Generator
    start : distribution, optional
        The law of the first particles, in place of the model's and the proposal's ``initial``.
        The first step may have any index. If it has ``log_weight(x)``, that weights its draws.
    guide_missing : bool
        Call the proposal on wholly missing rows too, as a backward filter must.
    errors : bool
        False saves the work behind the likelihood's ``mcse``, which is then None.

    Attributes
    ----------
    particles : ndarray of shape (n,) or (d, n)
    weights, log_weights : ndarray of shape (n,)
        Normalised. These arrays are read-only, and stay valid after later steps.
    ancestors : int32 ndarray of shape (n,), or None
        Each particle's parent at the previous step; None if the particles did not interact.
    labels : int32 ndarray of shape (n,), or None
        Each particle's group at the last interaction, if that was given as `Groups`.
    log_likelihood, log_predictive, ess, degree : float
        As in a result.
    least_ess : float
        The lesser of this step's effective sample size and that of its first-stage weights.
    generations : float
        A clock of how much the filter has forgotten. An interaction that halves the weights'
        spread (from an ESS of n/2 to n) or does more counts 1; a milder one, down to 1/4.
    """

    particles = _Field[Any]()
    weights = _Field[Array]()
    log_weights = _Field[Array]()
    ancestors = _Field[Array | None]()
    labels = _Field[Any]()
    log_likelihood = _Field[float]()
    log_predictive = _Field[float]()
    ess = _Field[float]()
    least_ess = _Field[float]()
    degree = _Field[float]()
    generations = _Field[float]()

    def __init__(
        self,
        model: Model | Evaluator | str,
        *,
        n_particles: int,
        rng: np.random.Generator,
        proposal: Proposal | str = "bootstrap",
        interaction: Interaction | str = "adaptive(ess=0.5)",
        resampler: Resampler | str = "systematic",
        start: Distribution | None = None,
        guide_missing: bool = False,
        errors: bool = True,
    ) -> None:
        keep_freed_memory()
        self._now = Population.unborn(n := require_particles(n_particles))
        self._parts = Parts(
            model if isinstance(model, Evaluator) else Evaluator(resolve("model", model)),
            resolve("proposal", proposal),
            resolve("interaction", interaction),
            resolve("resampler", resampler),
            n,
            rng,
            LikelihoodError(self._now.weights) if errors else None,
            start,
            guide_missing,
        )

    def advance(self, step: Step, *, pinned: Any = None, pinned_parent: int = 0) -> None:
        """Look ahead, interact, resample, propose and weight.

        Raises `FilterError` if no particle can explain the observation.

        Parameters
        ----------
        step : Step
        pinned : number or array of shape (d,), optional
            Hold the first particle to this state, as conditional SMC does. Resampling is then
            multinomial, and the interaction must take all the particles together or none.
        pinned_parent : int
            Its parent, if this step resamples. Ancestor sampling chooses it.
        """
        pin = None
        if pinned is not None:
            pin = Pin(pinned, require_count("pinned_parent", pinned_parent, least=0))
        advance(self._parts, self._now, step, pin)

    def run(
        self,
        series: Series,
        start: int = 0,
        stop: int | None = None,
        *,
        done: Callable[[int], Any] = int,
    ) -> None:
        """`advance` through the rows from ``start`` up to, and without, ``stop``.

        Under the compiled engine no Python runs between them, where the plugins allow.
        ``done(count)`` is called as rows are finished.
        """
        _driver.run(self._parts, self._now, *self._rows(series, start, stop), done=done)

    def trace(self, series: Series, start: int = 0, stop: int | None = None) -> list[Snapshot]:
        """As `run`, and return each row's particles, weights and ancestors.

        Each item also has ``labels``, ``least_ess`` and ``generations``.
        """
        history: list[Snapshot] = []
        _driver.run(self._parts, self._now, *self._rows(series, start, stop), history=history)
        return history

    def likelihood(self, final_weights: Array | None = None) -> Likelihood:
        """The log-likelihood so far, with its standard error.

        With ``final_weights``, normalised, the error is that of a run whose last step also
        turned the present weights into those, and the value includes the factor that a
        random-size resampling on a missing row keeps for the next observation.
        """
        return likelihood_of(self._parts, self._now, final_weights)

    @property
    def state(self) -> StepperState:
        """A record of all that it carries. Assign one to go on from there."""
        return take_state(self._parts, self._now)

    @state.setter
    def state(self, state: StepperState) -> None:
        if not isinstance(state, StepperState):
            raise OptionError(f"A stepper's state is a StepperState, not {type(state).__name__}.")
        if fault := misfit(state):
            raise OptionError(f"The stepper cannot take this state: {fault}.")
        if self._parts.error is not None and state.likelihood_error is None:
            raise OptionError(
                "This state has no likelihood_error. Make the stepper with errors=False."
            )
        self._now = put_state(self._parts, state)

    def _rows(self, series: Series, start: int, stop: int | None) -> tuple[Series, range]:
        evaluator, stop = self._parts.evaluator, len(series) if stop is None else stop
        if not 0 <= start <= stop <= len(series):
            raise OptionError(f"The rows {start} to {stop} are not among the {len(series)}.")
        if isinstance(evaluator, CompiledEvaluator) and series is evaluator.given:
            return evaluator.series, range(start, stop)
        return bind_series(series, evaluator.model), range(start, stop)

"""Likelihoods of one series under ever new models, by whichever engine serves."""

import contextlib
import copy
import dataclasses
import math
from typing import Any

import numpy as np

from smckit._api._likelihood import estimate_likelihood
from smckit._base._errors import FilterError
from smckit._base._streams import stream
from smckit._compiler import Templates
from smckit._data._results import Likelihood
from smckit._data._series import Series, bind_series
from smckit._engine._compiled import CompiledEvaluator
from smckit._engine._settings import Settings
from smckit._engine._stepper import Stepper
from smckit._evaluate._attributes import attributes
from smckit._evaluate._clocked import clocked
from smckit._evaluate._evaluator import Evaluator
from smckit._plugins._snapshot import offers_state
from smckit._run._task import Task

_TRIAL = 200  # particles, in the run that tries the engine


class Estimator:
    """The one place where fitting meets the engines.

    Attributes
    ----------
    reason : str or None
        Why the compiled engine is not in use; None if it is.
    templates : Templates
        Lets a trace be used again when only the fitted parameters have changed.
    """

    def __init__(self, settings: Settings, series: Series, smoother: Any) -> None:
        self.series, self._settings, self._smoother = series, settings, smoother
        self.templates = Templates(())
        kinds = ("proposal", "interaction", "resampler")
        self._plugins = {kind: getattr(settings, kind) for kind in kinds}
        self._changing = {k: plugin for k, plugin in self._plugins.items() if _may_change(plugin)}
        self._strict = settings.engine == "compiled"
        self.reason = "It was asked for." if settings.engine == "numpy" else None

    def try_engine(self, model: Any, *, first: bool) -> None:
        """Compare compiled code with NumPy for this model, and give it up if it will not serve.

        The ``first`` time, it is also given up where NumPy would be faster.
        """
        if self.reason is not None:
            return
        timed = _TRIAL if first and not self._strict else None
        with self.templates.applied() if self._smoother is None else contextlib.nullcontext():
            evaluator = CompiledEvaluator(
                model, self.series, strict=self._strict, n_particles=timed, trusted=False
            )
            evaluator.plan_all()
            if evaluator.refusal is None and self._smoother is None:
                self._filter(evaluator, _TRIAL, stream(0), errors=False)
        self.reason = evaluator.refusal
        if self.reason is None and self._smoother is not None and first:
            estimate_likelihood(task := self.task(model, _TRIAL, 0), self._smoother)
            self.reason = None if task.compiled else "This method or this model does not use it."

    def task(self, model: Any, n_particles: int, seed: int) -> Task:
        """What a method needs in order to run this model on the series."""
        settings = dataclasses.replace(
            self._settings,
            model=clocked(model),
            n_particles=n_particles,
            seed=seed,
            engine="numpy" if self.reason else self._settings.engine,
        )
        return Task(settings, self.series, n_jobs=1, passes=math.inf)

    def likelihood(self, model: Any, n_particles: int, seed: int, errors: bool) -> Likelihood:
        """A new estimate, which may lack its standard error unless ``errors``."""
        if self._smoother is not None:
            return estimate_likelihood(self.task(model, n_particles, seed), self._smoother)
        if self.reason is not None:
            return self._filter(Evaluator(model), n_particles, stream(seed), errors)
        # What cannot be compiled at this value alone goes to NumPy. Either estimate is unbiased.
        with self.templates.applied():
            evaluator = CompiledEvaluator(model, self.series, strict=False, trusted=True)
            return self._filter(evaluator, n_particles, stream(seed), errors)

    def _filter(
        self, evaluator: Evaluator, n_particles: int, rng: np.random.Generator, errors: bool
    ) -> Likelihood:
        plugins = (
            {**self._plugins, **copy.deepcopy(self._changing)} if self._changing else self._plugins
        )
        stepper = Stepper(evaluator, n_particles=n_particles, rng=rng, errors=errors, **plugins)
        own = evaluator.series if isinstance(evaluator, CompiledEvaluator) else self.series
        try:
            stepper.run(bind_series(own, evaluator.model))
        except FilterError:
            return Likelihood(-math.inf, math.nan, False)
        return stepper.likelihood()


def _may_change(plugin: Any) -> bool:
    """Whether each run needs its own copy, which takes a tenth as long as a short run."""
    declared = vars(type(plugin)).get("__dataclass_params__")
    plain = all(isinstance(value, int | float | str) for value in attributes(plugin).values())
    return offers_state(plugin) or not (declared and declared.frozen and plain)

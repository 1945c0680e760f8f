"""A filter with its summaries: all that a live one holds, and how it takes rows."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from smckit._base._memory import keep_freed_memory, require_particles
from smckit._base._model import Step
from smckit._base._protocols import Array
from smckit._base._streams import stream
from smckit._data._results import Estimates, Likelihood
from smckit._data._series import Past, Series
from smckit._engine import _driver
from smckit._engine._choice import filter_evaluator
from smckit._engine._compiled import CompiledEvaluator
from smckit._engine._recorder import Recorder, Tracking
from smckit._engine._settings import Settings
from smckit._engine._state import Parts, Population, StepperState, put_state, take_state
from smckit._engine._step import likelihood_of
from smckit._evaluate._evaluator import Evaluator
from smckit._plugins._snapshot import snapshot
from smckit._variance._likelihood_error import LikelihoodError


@dataclass(frozen=True)
class FilterState:
    """All that changes as a filter runs, but for its plugins' own state.

    Attributes
    ----------
    latest : Step or None
    names : list of str
        Of the quantities.
    collapsed_at, recovered, bottlenecks
        As in `Tracking`.
    moves : int
        Calls of the transition so far, from which engine="auto" knows when to compile.
    stepped_back : bool
        Whether it has tried, and gone back to NumPy.
    """

    stepper: StepperState
    past: Past
    latest: Step | None
    names: list[str]
    collapsed_at: float
    recovered: bool
    moves: int = 0
    stepped_back: bool = False
    bottlenecks: Array | None = None


class Filtering:
    """One filter, from before its first row.

    Attributes
    ----------
    plugins, fresh_plugins : dict by kind
        The plugins that may change as it runs, and snapshots of them from before it did.
    """

    def __init__(self, settings: Settings, n_threads: int = 1) -> None:
        keep_freed_memory()
        self.settings, self.past, self._n_threads = settings, Past(), n_threads
        self.now = Population.unborn(require_particles(settings.n_particles))
        self.parts = Parts(
            Evaluator(settings.model),
            settings.proposal,
            settings.interaction,
            settings.resampler,
            settings.n_particles,
            stream(settings.seed),
            LikelihoodError(self.now.weights),
        )
        self.tracking = Tracking(settings.variance, settings.n_particles)
        self.plugins: dict[str, Any] = {
            "proposal": settings.proposal,
            "interaction": settings.interaction,
            "resampler": settings.resampler,
            "variance": self.tracking.tracker,
        }
        self.fresh_plugins = {kind: snapshot(part) for kind, part in self.plugins.items()}
        self._latest: Step | None = None
        self._moves, self._stepped_back = 0, False

    def evaluator_for(self, series: Series) -> Evaluator:
        """The evaluator for rows that follow those so far."""
        settings = self.settings
        engine = "numpy" if self._stepped_back and settings.engine == "auto" else settings.engine
        return filter_evaluator(settings.model, series, engine, settings.n_particles, self._moves)

    def estimate(self, series: Series, done: Callable[[int], Any]) -> Estimates:
        """Take these rows, and summarise each."""
        rows = _Rows(self.settings, self.tracking, len(series))
        self._take(series, rows, done)
        self.past = series.after()
        latest = rows.first_step if len(series) == 1 else series.step(len(series) - 1)
        self._latest = dataclasses.replace(latest, series=None)
        estimates = rows.finish()
        estimates.likelihood = likelihood_of(self.parts, self.now)
        estimates.coords["compiled"] = (("time",), self.compiled_rows(len(series)))
        return estimates

    def likelihood(self, series: Series, done: Callable[[int], Any]) -> Likelihood:
        """Take these rows with no summaries."""
        self._take(series, None, done)
        return likelihood_of(self.parts, self.now)

    def steps_at_fault(self) -> tuple[int, ...]:
        """The indices of the steps that make the likelihood unreliable."""
        assert self.parts.error is not None
        return self.parts.error.assess(self.now.weights, self.now.worst_ess, self.now.index).steps

    def compiled_rows(self, n_rows: int) -> Array:
        """Which of the rows taken last were compiled."""
        return compiled_rows(self.parts.evaluator, n_rows)

    def _take(self, series: Series, watcher: "_Rows | None", done: Callable[[int], Any]) -> None:
        evaluator = self.parts.evaluator = self.evaluator_for(series)
        options: dict[str, Any] = {"watcher": watcher, "n_threads": self._n_threads, "done": done}
        _driver.run(self.parts, self.now, series, range(len(series)), **options)
        self._moves += int(series.n_substeps.sum())
        self._stepped_back |= getattr(evaluator, "refusal", None) is not None

    @property
    def state(self) -> FilterState:
        """A copy, which later rows do not change. Assign one to go back to it."""
        return FilterState(
            take_state(self.parts, self.now),
            self.past,
            self._latest,
            self.settings.quantities.names,
            self.tracking.collapsed_at,
            self.tracking.recovered,
            self._moves,
            self._stepped_back,
            self.tracking.bottlenecks,
        )

    @state.setter
    def state(self, state: FilterState) -> None:
        self.now = put_state(self.parts, state.stepper)
        self.past, self._latest = state.past, state.latest
        self.settings.quantities.names = state.names
        self.tracking.collapsed_at, self.tracking.recovered = state.collapsed_at, state.recovered
        self.tracking.bottlenecks = state.bottlenecks
        self._moves, self._stepped_back = state.moves, state.stepped_back


def compiled_rows(evaluator: Evaluator, n_rows: int) -> Array:
    """Which rows an evaluator has run in machine code."""
    compiled = np.zeros(n_rows, bool)
    if isinstance(evaluator, CompiledEvaluator):
        compiled[evaluator.first_row : evaluator.stop_row] = True
    return compiled


class _Rows:
    """The `Watcher` that fills in a result."""

    def __init__(self, settings: Settings, tracking: Tracking, n_rows: int) -> None:
        self._settings, self._tracking = settings, tracking
        self._log_predictive, self._ess, self._degree = np.ones((3, n_rows))

    def see(self, row: int, step: Step, now: Population) -> None:
        settings = self._settings
        self._tracking.follow(now)
        values, laws = settings.quantities(now.particles, step)
        if row == 0:
            self.first_step, names = step, settings.quantities.names
            self._recorder = Recorder(len(self._ess), names, settings.probabilities, settings.seed)
        self._recorder.record(row, step, now, self._tracking, values, laws)
        self._log_predictive[row], self._ess[row] = now.log_predictive, now.ess
        self._degree[row] = now.degree

    def held_lags(self) -> tuple[Array, Array] | None:
        settings = self._settings
        if settings.quantities.functions or getattr(settings.model, "quantities", None):
            return None
        return self._recorder.held_lags(self._tracking)

    def take_rows(self, rows: slice, out: Array, means: Array, sds: Array, errors: Array) -> None:
        self._log_predictive[rows], self._ess[rows] = out["log_predictive"], out["ess"]
        self._recorder.take_rows(rows, out, means, sds, errors, self._tracking)

    def finish(self) -> Estimates:
        estimates = self._recorder.finish(self._tracking)
        lines = {"log_predictive": self._log_predictive, "ess": self._ess, "degree": self._degree}
        estimates.variables |= {name: (("time",), line) for name, line in lines.items()}
        return estimates

"""What a whole-series method is given."""

import copy
import dataclasses
import math
import os
from collections.abc import Callable, Sequence
from contextlib import closing
from typing import Any, Protocol, Self, TypeVar

import numpy as np

from smckit._base._errors import ModelError, add_context
from smckit._base._model import Model, Step, where
from smckit._base._progress import progress_bar
from smckit._base._protocols import Array, Interaction, Proposal, Resampler, VarianceEstimator
from smckit._base._streams import Key, reduce_seed, stream
from smckit._data._results import Estimates, blank_estimates
from smckit._data._series import Series, bind_series, read_series
from smckit._engine._choice import whole_evaluator
from smckit._engine._recorder import Tracking
from smckit._engine._settings import (
    ENGINE,
    INTERACTION,
    PROPOSAL,
    RESAMPLER,
    VARIANCE,
    Settings,
    settle,
)
from smckit._engine._stepper import Stepper
from smckit._evaluate._clocked import lacks_transition_density
from smckit._evaluate._evaluator import Evaluator
from smckit._evaluate._laws import locate, per_particle, state_law
from smckit._evaluate._quantities import Functions, check_functions
from smckit._evaluate._summary import Summary
from smckit._kernels.weights import effective_size
from smckit._plugins._registry import resolve
from smckit._run._parallel import WorkerLost, count_workers, portable, run_unordered
from smckit._variance._reliability import is_reliable
from smckit.distributions._members import has_density

Item = TypeVar("Item")
Result = TypeVar("Result")

_PROBES = 7
_PASSES = 4  # a smoother costs about as much as this many filters
_BATCHES = 4  # for each worker: few enough to hide the cost of sending, enough to even the load


class Task:
    """One call of `smooth` or `log_likelihood`: the model, the data and the options.

    `create` makes one. It can be sent to a worker. Its attributes ``model``, ``series``,
    ``n_particles``, ``proposal``, ``interaction``, ``resampler`` and ``variance`` (None for no
    ``mcse``) hold checked objects.
    """

    def __init__(
        self,
        settings: Settings,
        series: Series,
        path_quantities: Functions | None = None,
        n_jobs: int | None = None,
        progress: bool | None = False,
        *,
        passes: float = _PASSES,
    ) -> None:
        series = bind_series(series, settings.model)
        self.model, self.series, self.n_particles = settings.model, series, settings.n_particles
        self.proposal, self.interaction = settings.proposal, settings.interaction
        self.resampler, self.variance = settings.resampler, settings.variance
        self._settings, self._n_jobs, self._progress = settings, n_jobs, progress
        self._path_functions = check_functions("path_quantities", path_quantities)
        self._passes = passes
        self._evaluator: Evaluator | None = None

    @classmethod
    def create(
        cls,
        model: Model | str,
        data: Any,
        *,
        n_particles: int = 1000,
        seed: Any = None,
        n_jobs: int | None = None,
        inputs: Any = None,
        quantities: Functions | None = None,
        path_quantities: Functions | None = None,
        quantiles: Any = None,
        proposal: Proposal | str = PROPOSAL,
        interaction: Interaction | str = INTERACTION,
        resampler: Resampler | str = RESAMPLER,
        variance: VarianceEstimator | str | None = VARIANCE,
        engine: str = ENGINE,
        progress: bool | None = False,
    ) -> Self:
        """A task from the arguments of `smckit.smooth`. ``data`` may also be a `Series`."""
        settings = settle(
            model,
            n_particles=n_particles,
            seed=seed,
            proposal=proposal,
            interaction=interaction,
            resampler=resampler,
            variance=variance,
            quantities=quantities,
            quantiles=quantiles,
            engine=engine,
        )
        count_workers(n_jobs)
        series = (
            data if isinstance(data, Series) else read_series(data, inputs, model=settings.model)
        )
        return cls(settings, series, path_quantities, n_jobs, progress)

    def replicate(self, number: int) -> Self:
        """The same task on independent random streams, for one worker."""
        seed = reduce_seed(stream(self._settings.seed, Key.REPLICATE, number))
        twin = copy.copy(self)
        vars(twin).update(
            _settings=dataclasses.replace(self._settings, seed=seed), _n_jobs=1, _progress=False
        )
        return twin

    @property
    def evaluator(self) -> Evaluator:
        """The model on this call's engine, for a `Stepper`, a `Junction` or the densities."""
        if self._evaluator is None:
            self._evaluator = self._evaluator_of(self.model)
        return self._evaluator

    @property
    def compiled(self) -> bool:
        """Whether any of its work has been given to machine code."""
        return self._evaluator is not None and self._evaluator.compiled

    @property
    def probabilities(self) -> Array | None:
        """The ``quantiles`` option."""
        return self._settings.probabilities

    def _evaluator_of(self, model: Model) -> Evaluator:
        engine = self._settings.engine
        return whole_evaluator(model, self.series, engine, self.n_particles, self._passes)

    @property
    def n_workers(self) -> int:
        """How many pieces `map` runs at once. It may shape batches, but never a result."""
        return count_workers(self._n_jobs)

    @property
    def names(self) -> list[str]:
        """The names of the quantities."""
        if not self._settings.quantities.names:
            self.values(self._probe(), self.series.step(0))
        return self._settings.quantities.names

    @property
    def path_names(self) -> list[str]:
        """The names of the path quantities."""
        return list(self._path_functions)

    def rng(self, *key: int) -> np.random.Generator:
        """The random stream named by ``key``. With none, it is the one that `filter` uses."""
        return stream(self._settings.seed, *((Key.METHOD, *key) if key else ()))

    def stepper(self, *key: int, **changes: Any) -> Stepper:
        """A `Stepper` on the stream ``key``, with the task's options but for ``changes``.

        It gets its own copies of the plugins, as it would in a worker.
        """
        kinds = ("proposal", "interaction", "resampler")
        parts = {kind: copy.deepcopy(getattr(self, kind)) for kind in kinds if kind not in changes}
        model = changes.pop("model", self.model)
        if model is self.model:
            model = self.evaluator
        elif not isinstance(model, Evaluator):
            model = self._evaluator_of(resolve("model", model))
        options = {"n_particles": self.n_particles, **parts, **changes}
        return Stepper(model, rng=self.rng(*key), **options)

    def steps(self) -> Any:
        """Each step of the series in turn, behind a progress bar."""
        with progress_bar(len(self.series), "step", self._progress) as done:
            for step in self.series.steps():
                yield step
                done(1)

    def map(
        self,
        function: Callable[[Item], Result],
        items: Sequence[Item],
        label: Callable[[Item], str],
    ) -> list[Result]:
        """``function`` of each item, in order, computed in batches by ``n_jobs`` workers.

        An error gains the ``label`` of its item. Work lost with a worker is run once more.
        """
        caller = os.getpid()

        def run(batch: list[Item]) -> list[Result]:
            results = []
            for item in batch:
                try:
                    results.append(function(item))
                except Exception as error:
                    add_context(error, f"In {label(item)}")
                    if os.getpid() != caller and (sendable := portable(error)) is not error:
                        raise sendable from error
                    raise
            return results

        size = 1 if self.n_workers == 1 else math.ceil(len(items) / (_BATCHES * self.n_workers))
        batches = [list(items[first : first + size]) for first in range(0, len(items), size or 1)]
        results: dict[int, list[Result]] = {}
        with (
            progress_bar(len(items), "piece", self._progress) as done,
            closing(run_unordered(run, batches, self._n_jobs)) as finished,
        ):
            for position, result in finished:
                if isinstance(result, WorkerLost):
                    ends = dict.fromkeys(label(batches[position][end]) for end in (0, -1))
                    add_context(result, f"In {' to '.join(ends)}")
                    raise result
                results[position] = result
                done(len(result))
        return [result for position in range(len(batches)) for result in results[position]]

    def tracking(self) -> Tracking:
        """A new tracker from the ``variance`` option, with the means to keep it up to date.

        Call its ``follow(stepper)`` after each step. Unless ``variance`` is None, its
        ``variance(weights, values)`` then gives the variances and the tracker's diagnostics.
        """
        return Tracking(copy.deepcopy(self.variance), self.n_particles)

    def values(self, x: Array, step: Step) -> Array:
        """Every quantity for every particle, of shape (q, n)."""
        values, laws = self._settings.quantities(x, step)
        for row in laws:
            raise ModelError(
                f"The quantity {self.names[row]!r} is a distribution given the data so far, which "
                "later data would change, so it cannot be smoothed. Use `filter`."
            )
        return values

    def path_values(self, x_previous: Array, x: Array, step: Step) -> Array:
        """Every path quantity for every pair of particles, of shape (p, n)."""
        values = np.empty((len(self._path_functions), x.shape[-1]))
        for row, (name, function) in enumerate(self._path_functions.items()):
            try:
                values[row] = per_particle(function(x_previous, x, step), x.shape[-1], "its value")
            except Exception as error:
                locate(error, f"the path quantity {name!r}", step)
                raise
        return values

    def estimates(self) -> Estimates:
        """Blank `Estimates` of the right shape, with no step yet marked reliable."""
        estimates = blank_estimates(len(self.series), len(self.names), self.probabilities)
        estimates.reliable[:] = False
        return estimates

    def summarise(self, estimates: Estimates, step: Step, weights: Array, values: Array) -> Summary:
        """Fill in one step's estimate, sd and quantiles, from normalised weights and `values`.

        It is marked reliable if the weights are even enough, which a method may then overrule.
        """
        row = step.index
        weights, values = (np.ascontiguousarray(a, np.float64) for a in (weights, values))
        if values.shape != (estimates.sd[row].size, *weights.shape):
            raise ModelError(f"Weights {weights.shape} and values {values.shape} do not fit.")
        estimates.reliable[row] = is_reliable(effective_size(weights))
        return Summary(estimates, row, weights, values, self.names, step, self.probabilities)

    def lacks_density(self) -> str | None:
        """Why the model has no transition density, or None if it has one."""
        if len(self.series) < 2:
            return None
        name = f"{type(self.model).__name__}.transition"
        if reason := lacks_transition_density(self.model, self.series):
            return f"{name} has none: {reason}"
        law = state_law(self.model, self._probe(), step := self.series.step(1))
        if has_density(law.distribution):
            return None
        return f"{name} has none at {where(step)}: it is a simulator, or has a part with no noise"

    def require_density(self, method: str, alternatives: str = "") -> None:
        """Raise a `ModelError`, which ends with ``alternatives``, unless there is one."""
        if reason := self.lacks_density():
            message = (
                f"The method {method} needs a transition density, and {reason}. {alternatives}"
            )
            raise ModelError(message.strip())

    def _probe(self) -> Array:
        rng = stream(self._settings.seed, Key.PROBE)
        return state_law(self.model, None, self.series.step(0)).sample(rng, _PROBES)


class Smoother(Protocol):
    """A whole-series method, for `smooth`.

    With ``log_likelihood(task)``, returning a `Likelihood`, it is a method of `log_likelihood`,
    `fit` and `maximize` too, and may then do without ``smooth``. docs/plugins.md lists the optional
    attributes, such as ``needs_density``.
    """

    def smooth(self, task: Task, /) -> Estimates:
        """Estimates of the task's quantities at every step, given all the data."""

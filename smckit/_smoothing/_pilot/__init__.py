"""A cheap filter that tells other filters where to look.

Its laws must cover every state that can be reached, or a likelihood is biased, and must not offer
a state at which the model is undefined. So it tries the model far out in each law's tails, and
falls back from heavy tails to light ones, and from those to the model's own transitions.
"""

import copy
import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np

from smckit._base._errors import FilterError
from smckit._base._model import Step
from smckit._base._protocols import Array
from smckit._base._streams import Key
from smckit._engine._selection import draw_parents
from smckit._engine._settings import INTERACTION, RESAMPLER
from smckit._engine._stepper import Stepper
from smckit._evaluate._laws import is_missing, observe, state_law
from smckit._kernels.take import take
from smckit._run._task import Task
from smckit._smoothing._pilot._fitted import Fitted, Transitions
from smckit._smoothing._pilot._space import Space
from smckit.distributions import Mixture

_WIDENING = 1.5
_TAILS = ((7.0, 50.0), (200.0, 7.0))  # degrees of freedom, and how far out such a law can draw
_FEW_PARENTS, _MANY_PARENTS = 32, 128


class Pilot:
    """Wide approximations to the laws of the state, from a filter on streams of its own.

    Parameters
    ----------
    task : Task
    rows : iterable of int
        The steps, from 1, at which laws are wanted.
    n_particles : int, optional
        By default a quarter of the task's, between 500 and 2,000.
    first : int
        The step at which it begins, from the model's ``initial``.
    """

    def __init__(
        self, task: Task, rows: Iterable[int], *, n_particles: int | None = None, first: int = 0
    ) -> None:
        self._views: dict[int, _View] = {}
        rows = set(rows)
        n = n_particles or min(max(task.n_particles // 4, 500), 2000)
        stop = max(rows, default=-1) + 1
        key = (Key.PILOT, first, stop)
        rng = task.rng(*key, 0)
        stepper = task.stepper(*key, 1, n_particles=n, interaction=INTERACTION, resampler=RESAMPLER)
        filtered = None
        for step in task.series.steps(first, stop):
            if step.index not in rows:
                _advance(stepper, step)
                filtered = None
                continue
            parents = _even(stepper, rng) if filtered is None else filtered
            law = state_law(task.model, parents, step)
            predicted = law.sample(rng, n, parents)
            _advance(stepper, step)
            following = task.series.step(min(step.index + 1, len(task.series) - 1))
            view = _View(task.model, step, following, law.distribution, parents, predicted)
            if filtered is not None:
                self._views[step.index - 1].regress(parents, view.space, predicted)
            filtered = _even(stepper, rng)
            view.filter(filtered, stepper.ess)
            self._views[step.index] = view

    def predictive(self, row: int) -> Any:
        """The law of the state given the earlier data."""
        view = self._views[row]
        return view.law(view.predictive)

    def filtered(self, row: int) -> Any:
        """The law of the state given the data up to this step."""
        view = self._views[row]
        return view.law(view.filtered)

    def start(self, row: int) -> Any:
        """`predictive`, mixed with `filtered` where that is far narrower: a law to start from."""
        view = self._views[row]
        if not view.informative:
            return view.law(view.predictive)
        return view.law(Mixture([0.5, 0.5], [view.predictive, view.filtered]))

    def backward(self, row: int, x_next: Array) -> Any:
        """`filtered`, also given each particle's next state. Both steps must be among the rows."""
        view = self._views[row]
        if view.regression is None:
            return view.law(view.filtered)
        space, centre, slope, fitted = view.regression
        law = copy.copy(fitted)
        law.mean = fitted.mean + slope @ (space.unbounded(x_next)[0] - centre)
        return view.law(law)


class _View:
    """What the pilot learns at one step. The fitted laws are None where none is safe."""

    def __init__(
        self, model: Any, step: Step, following: Step, law: Any, parents: Array, predicted: Array
    ) -> None:
        self.space = space = Space(law, predicted)
        self.predictive: Any = None
        self.filtered: Any = None
        self.regression: tuple[Space, Array, Array, Fitted] | None = None
        self.informative, self._floor = False, np.zeros(1)
        mean, cov = _moments(space.unbounded(predicted)[0])
        valid_extremes = []
        for df, reach in () if space.lumpy or _singular(cov, space) else _TAILS:
            fitted = Fitted(space, mean, _WIDENING * cov, df)
            extremes = fitted.extremes(reach)
            valid = _is_defined(model, extremes, step, following)
            if valid.all():
                self.predictive = fitted
                break
            valid_extremes.append(extremes[..., valid])
        self._transitions = None
        if self.predictive is None or not space.fixed or space.discrete.any():
            count = _MANY_PARENTS if self.predictive is None else _FEW_PARENTS
            parents = parents[..., :: max(parents.shape[-1] // count, 1)]
            # Where the support moves with the parent, only far parents cover far states.
            if not space.fixed and (space.known or space.discrete.any()):
                parents = np.concatenate([parents, *valid_extremes], axis=-1)
            self._transitions = Transitions(model, np.ascontiguousarray(parents), step)

    def filter(self, filtered: Array, ess: float) -> None:
        if self.predictive is None:
            return
        mean, cov = _moments(self.space.unbounded(filtered)[0])
        self._floor = self.predictive.scale / ess**2  # a handful of particles understate spread
        scale = _WIDENING * cov + self._floor
        self.filtered = dataclasses.replace(self.predictive, mean=mean, scale=scale)
        self.informative = self.filtered._constant > self.predictive._constant + np.log(3)

    def regress(self, states: Array, next_space: Space, next_states: Array) -> None:
        if self.predictive is None:
            return
        z, z_next = self.space.unbounded(states)[0], next_space.unbounded(next_states)[0]
        (mean, cov), d = _moments(np.vstack([z, z_next])), len(z)
        sds = np.sqrt(cov.diagonal()[d:, None]).clip(1e-150)
        standard = np.linalg.lstsq(cov[d:, d:] / sds / sds.T, cov[d:, :d] / sds, rcond=1e-12)[0]
        slope = (standard / sds).T
        scale = _moments(z - mean[:d] - slope @ (z_next - mean[d:]))[1] + self._floor
        fitted = dataclasses.replace(self.predictive, mean=mean[:d], scale=scale)
        self.regression = next_space, mean[d:], slope, fitted

    def law(self, fitted: Any) -> Any:
        if fitted is None or self._transitions is None:
            return fitted or self._transitions
        return Mixture([0.5, 0.5], [fitted, self._transitions])


def _advance(stepper: Stepper, step: Step) -> None:
    try:
        stepper.advance(step)
    except FilterError:  # a pilot's failure is no proof that the likelihood is zero
        stepper.advance(dataclasses.replace(step, y=step.y * np.nan))


def _even(stepper: Stepper, rng: np.random.Generator) -> Array:
    """The particles, resampled to equal weights."""
    particles = take(stepper.particles, draw_parents(stepper.weights, stepper.weights.size, rng))
    particles.setflags(write=False)
    return particles


def _moments(z: Array) -> tuple[Array, Array]:
    mean = z.mean(axis=1, keepdims=True)
    centred = z - mean
    return mean, centred @ centred.T / z.shape[1]


def _singular(cov: Array, space: Space) -> bool:
    real = cov[~space.discrete][:, ~space.discrete]
    sds = np.sqrt(real.diagonal())
    if not (np.isfinite(cov).all() and sds.all()):
        return True
    return len(real) > 1 and np.linalg.eigvalsh(real / sds / sds[:, None])[0] < 1e-12


def _is_defined(model: Any, x: Array, step: Step, following: Step) -> Array:
    """Whether the model's densities are numbers at each of these states."""
    n = x.shape[-1]
    try:
        with np.errstate(all="ignore"):
            valid = ~np.isnan(state_law(model, x, following).score(x, n))
            return valid if is_missing(step) else valid & (observe(model, x, step)[1] < np.inf)
    except Exception:  # a model may refuse such states in any way that it likes
        return np.zeros(n, bool)

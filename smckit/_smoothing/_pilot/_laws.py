"""The laws that a pilot offers at one step."""

import copy
import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from smckit._base._model import Step
from smckit._base._protocols import Array
from smckit._evaluate._laws import is_missing, observe, state_law
from smckit._smoothing._circles import Circles
from smckit._smoothing._pilot._fitted import Fitted, Transitions
from smckit._smoothing._pilot._space import Space
from smckit.distributions import Mixture

_WIDENING = 1.5
_TAILS = ((8, 50.0), (96, 8.0))  # degrees of freedom, and how far out such a law can draw
_FEW_PARENTS, _MANY_PARENTS = 32, 128


@dataclass(eq=False)
class Sample:
    """The pilot's particles, at equal weights, on either side of one step."""

    step: Step
    following: Step
    parents: Array
    filtered: Array
    ess: float
    seed: int


class Laws:
    """What the pilot learns at one step. The fitted laws are None where none is safe."""

    def __init__(self, model: Any, circles: Circles, sample: Sample, earlier: Any = None) -> None:
        step, parents = sample.step, sample.parents
        parents.setflags(write=False)
        law = state_law(model, parents, step)
        predicted = law.sample(np.random.default_rng(sample.seed), parents.shape[-1], parents)
        self._space = space = Space(law.distribution, predicted, circles.circles)
        self._predictive: Any = None
        self._regression: tuple[Space, Array, Array, Fitted] | None = None
        z = space.unbounded(predicted)[0]
        mean, cov = _moments(z)
        valid_extremes = []
        for df, reach in () if space.has_atoms or _singular(cov, space) else _TAILS:
            fitted = Fitted(space, mean, _WIDENING * cov, df)
            extremes = fitted.extremes(reach)
            valid = _is_defined(model, extremes, step, sample.following)
            if valid.all():
                self._predictive = fitted
                # A handful of particles understate the spread.
                self._floor = fitted.scale / sample.ess**2
                self._moments = _moments(space.unbounded(sample.filtered)[0])
                break
            valid_extremes.append(extremes[..., valid])
        self._transitions = None
        if self._predictive is None or not space.fixed or space.whole_rows:
            count = _MANY_PARENTS if self._predictive is None else _FEW_PARENTS
            few = parents[..., :: max(parents.shape[-1] // count, 1)]
            # Where the support moves with the parent, only far parents cover far states.
            if not space.fixed and (space.known or space.whole_rows):
                few = np.concatenate([few, *valid_extremes], axis=-1)
            self._transitions = Transitions(model, circles, np.ascontiguousarray(few), step)
        if earlier is not None:
            earlier.regress(parents, space, z)

    def predictive(self) -> Any:
        return self._safe(self._predictive)

    def filtered(self) -> Any:
        return self._safe(self._filtered)

    def start(self) -> Any:
        wide, narrow = self._predictive, self._filtered
        if wide is None or narrow.log_peak <= wide.log_peak + math.log(3):
            return self._safe(wide)
        return self._safe(Mixture([0.5, 0.5], [wide, narrow]))

    def backward(self, x_next: Array) -> Any:
        if self._regression is None:
            return self.filtered()
        space, intercept, slope, fitted = self._regression
        law, z = copy.copy(fitted), space.unbounded(x_next)[0]
        law.mean = slope * z if slope.size == 1 else slope @ z
        law.mean += intercept
        return self._safe(law)

    def regress(self, states: Array, next_space: Space, z_next: Array) -> None:
        """Learn how this step's state depends on the next, which is given on the line."""
        if self._predictive is None:
            return
        z = self._space.unbounded(states)[0]
        (mean, cov), d = _moments(np.concatenate([z, z_next])), len(z)
        if d == 1:
            slope = cov[:1, 1:] / max(cov[1, 1], 1e-300)
        else:
            sds = np.sqrt(cov.diagonal()[d:, None]).clip(1e-150)
            solved = np.linalg.lstsq(cov[d:, d:] / sds / sds.T, cov[d:, :d] / sds, rcond=1e-12)[0]
            slope = (solved / sds).T
        intercept = mean[:d] - slope @ mean[d:]
        scale = _moments(z - slope @ z_next)[1] + self._floor
        fitted = dataclasses.replace(self._predictive, mean=mean[:d], scale=scale)
        self._regression = next_space, intercept, slope, fitted

    @functools.cached_property
    def _filtered(self) -> Any:
        if self._predictive is None:
            return None
        mean, cov = self._moments
        return Fitted(self._space, mean, _WIDENING * cov + self._floor, self._predictive.df)

    def _safe(self, fitted: Any) -> Any:
        if fitted is None or self._transitions is None:
            return fitted or self._transitions
        return Mixture([0.5, 0.5], [fitted, self._transitions])


def _moments(z: Array) -> tuple[Array, Array]:
    mean = z.sum(axis=1, keepdims=True) / z.shape[1]
    centred = z - mean
    return mean, centred @ centred.T / z.shape[1]


def _singular(cov: Array, space: Space) -> bool:
    if cov.size == 1 and not space.whole_rows:
        return not 0 < cov.item() < math.inf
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

"""The paper's choices for a linear-Gaussian model (section 3.1): ξ is the Kalman predictor, and
the proposals and β are the optimal ones. The backward filter's weights are then all equal.
"""

from typing import Any, NamedTuple

import numpy as np

from smckit import Step
from smckit.distributions import MultivariateNormal, Normal
from smckit.extend import Array, Kalman, NotLinearGaussian, Task, kalman_update
from smckit_plugins.two_filter._guide import Guide


class NotLinear(Exception):
    """The model is not linear and Gaussian; the message says in which part."""


class _Gaussian(NamedTuple):
    mean: Array  # (d, 1) or (d, n)
    cov: Array

    def given(self, value: Array, matrix: Array, offset: Array, noise: Array) -> "_Gaussian":
        """Its law given a value that is ``matrix @ x + offset + N(0, noise)``."""
        update = kalman_update(self.cov, matrix, noise)
        surprise = value - (matrix @ self.mean + offset)
        return _Gaussian(self.mean + update.gain @ surprise, update.cov)


def kalman_guide(task: Task) -> Guide:
    """Raises `NotLinear` unless the model is linear and Gaussian at every step."""
    try:
        laws = _Laws(Kalman(task.model, task.series))
    except NotLinearGaussian as reason:
        raise NotLinear(f"its {reason}") from None
    return Guide(laws.prior, laws.backward, laws.bridge, (laws.look_ahead, None))


class _Laws:
    def __init__(self, kalman: Kalman) -> None:
        self._kalman = kalman

    def prior(self, step: Step) -> Any:
        return self._law(_at(self._kalman.predicted, step.index))

    def backward(self, x_next: Array | None, step: Step) -> Any:
        return self._law(self._before(_at(self._kalman.filtered, step.index), x_next, step))

    def bridge(self, x_previous: Array | None, x_next: Array, step: Step) -> Any:
        state = self._after(x_previous, step)
        if (sensor := self._sensor(step)) is not None:
            state = state.given(*sensor)
        law = self._law(self._before(state, x_next, step))
        return law if law.has_density else None

    def look_ahead(self, x_previous: Array, step: Step) -> Any:
        if (sensor := self._sensor(step)) is None:
            return 0.0
        state, (y, matrix, offset, noise) = self._after(x_previous, step), sensor
        spread = kalman_update(state.cov, matrix, noise).predictive_cov
        return MultivariateNormal(matrix @ state.mean + offset, spread).logpdf(y)

    def _after(self, x_previous: Array | None, step: Step) -> _Gaussian:
        matrix, offset, noise = self._kalman.transition(step.index)
        if x_previous is None:
            return _Gaussian(offset, noise)
        return _Gaussian(matrix @ np.atleast_2d(x_previous) + offset, noise)

    def _before(self, state: _Gaussian, x_next: Array | None, step: Step) -> _Gaussian:
        if x_next is None:
            return state
        return state.given(np.atleast_2d(x_next), *self._kalman.transition(step.index + 1))

    def _sensor(self, step: Step) -> tuple[Array, Array, Array, Array] | None:
        """The observed part of the row, with its matrix, offset and noise."""
        if (link := self._kalman.observation(step.index)) is None:
            return None
        y, (matrix, offset, noise) = np.reshape(step.y, (-1, 1)), link
        seen = ~np.isnan(y[:, 0])
        return y[seen], matrix[seen], offset[seen], noise[seen][:, seen]

    def _law(self, state: _Gaussian) -> Any:
        if self._kalman.flat:
            return Normal(state.mean[0], float(np.sqrt(state.cov.item())))
        return MultivariateNormal(*state)


def _at(moments: tuple[Array, Array], row: int) -> _Gaussian:
    means, roots = moments
    return _Gaussian(means[row][:, None], roots[row] @ roots[row].T)

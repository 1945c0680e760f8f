"""The paper's choices for a linear-Gaussian model (section 3.1): ξ is the Kalman predictor, and
the proposals and β are the optimal ones. The backward filter's weights are then all equal.
"""

from typing import Any, NamedTuple

import numpy as np

from smckit import Step
from smckit.distributions import MultivariateNormal, Normal
from smckit.extend import Array, Task, as_distribution
from smckit_plugins.two_filter._guide import Guide


class NotLinear(Exception):
    """The model is not linear and Gaussian; the message says in which part."""


class _Gaussian(NamedTuple):
    mean: Array  # (d, 1) or (d, n)
    cov: Array


class _Link(NamedTuple):
    """A value that is ``matrix @ x + offset + N(0, noise)``."""

    matrix: Array
    offset: Any
    noise: Array

    def predict(self, x: _Gaussian) -> _Gaussian:
        mean = self.matrix @ x.mean + self.offset
        return _Gaussian(mean, _symmetric(self.matrix @ x.cov @ self.matrix.T + self.noise))

    def condition(self, x: _Gaussian, value: Array) -> _Gaussian:
        predicted = self.predict(x)
        gain = np.linalg.solve(predicted.cov, self.matrix @ x.cov).T
        rest = np.eye(len(gain)) - gain @ self.matrix
        cov = rest @ x.cov @ rest.T + gain @ self.noise @ gain.T  # Joseph's form stays definite
        return _Gaussian(x.mean + gain @ (value - predicted.mean), _symmetric(cov))


def kalman_guide(task: Task) -> Guide:
    """Raises `NotLinear` unless the model is linear and Gaussian at every step."""
    try:
        kalman = _Kalman(task)
    except np.linalg.LinAlgError:
        raise NotLinear("an observation has no noise") from None
    return Guide(kalman.prior, kalman.backward, kalman.bridge, (kalman.look_ahead, None))


class _Kalman:
    def __init__(self, task: Task) -> None:
        model = task.model
        if not hasattr(model, "linear_observation"):
            raise NotLinear("it does not define linear_observation(step)")
        first = as_distribution(model.initial(task.series.step(0)))
        state = _gaussian(first, "initial")
        self._flat = first.sample(np.random.default_rng(0), 1).ndim == 1
        self._moves: dict[int, _Link] = {}
        self._sensors: dict[int, tuple[_Link, Array]] = {}
        self._predicted, self._filtered = [], []
        for step in task.series.steps():
            if step.index:
                self._moves[step.index] = move = self._find_move(model, state, step)
                state = move.predict(state)
            self._predicted.append(state)
            y = np.reshape(step.y, (-1, 1))
            if (seen := ~np.isnan(y[:, 0])).any():
                matrix, noise = (
                    np.array(m, float, ndmin=2) for m in model.linear_observation(step)
                )
                if matrix.shape != (len(y), len(state.cov)) or noise.shape != (len(y), len(y)):
                    raise NotLinear("the shapes from linear_observation do not fit the data")
                self._sensors[step.index] = _Link(matrix[seen], 0.0, noise[seen][:, seen]), y[seen]
            self._filtered.append(state := self._observe(state, step))

    def prior(self, step: Step) -> Any:
        return self._law(self._predicted[step.index])

    def backward(self, x_next: Array | None, step: Step) -> Any:
        return self._law(self._before(self._filtered[step.index], x_next, step))

    def bridge(self, x_previous: Array | None, x_next: Array, step: Step) -> Any:
        state = self._predicted[0] if x_previous is None else self._after(x_previous, step)
        law = self._law(self._before(self._observe(state, step), x_next, step))
        return law if law.has_density else None

    def look_ahead(self, x_previous: Array, step: Step) -> Any:
        if step.index not in self._sensors:
            return 0.0
        sensor, y = self._sensors[step.index]
        return MultivariateNormal(*sensor.predict(self._after(x_previous, step))).logpdf(y)

    def _after(self, x_previous: Array, step: Step) -> _Gaussian:
        move = self._moves[step.index]
        return _Gaussian(move.matrix @ np.atleast_2d(x_previous) + move.offset, move.noise)

    def _before(self, state: _Gaussian, x_next: Array | None, step: Step) -> _Gaussian:
        if x_next is None:
            return state
        return self._moves[step.index + 1].condition(state, np.atleast_2d(x_next))

    def _observe(self, state: _Gaussian, step: Step) -> _Gaussian:
        if step.index not in self._sensors:
            return state
        sensor, y = self._sensors[step.index]
        return sensor.condition(state, y)

    def _law(self, state: _Gaussian) -> Any:
        if self._flat:
            return Normal(state.mean[0], float(np.sqrt(state.cov.item())))
        return MultivariateNormal(*state)

    def _find_move(self, model: Any, state: _Gaussian, step: Step) -> _Link:
        """Read the transition off states near the mean; the last two test that it is linear."""
        d, sds = len(state.cov), np.sqrt(state.cov.diagonal())
        sds = np.where(sds > 0, sds, 1.0)
        tests = np.outer(np.cos(np.arange(d)), [-1.7, 2.9])
        offsets = sds[:, None] * np.hstack([np.zeros((d, 1)), np.eye(d), tests])
        x = state.mean + offsets
        means, noise = _gaussian(model.transition(x[0] if self._flat else x, step), "transition")
        means = np.broadcast_to(means, x.shape)
        matrix = (means[:, 1 : d + 1] - means[:, :1]) / sds
        misfit = abs(means - means[:, :1] - matrix @ offsets).max(axis=1)
        if not (misfit <= 1e-3 * np.sqrt(noise.diagonal())).all():
            raise NotLinear("the transition's mean is not linear in the state")
        return _Link(matrix, means[:, :1] - matrix @ state.mean, noise)


def _gaussian(law: Any, method: str) -> _Gaussian:
    if isinstance(law, MultivariateNormal) and np.ndim(law.cov) < 3:
        return _Gaussian(law.moments()[0], np.array(law.cov, float, ndmin=2))
    if isinstance(law, Normal):
        mean, variance = np.broadcast_arrays(*map(np.atleast_2d, law.moments()))
        if (variance == variance[:, :1]).all():
            return _Gaussian(mean, np.diag(variance[:, 0]))
    raise NotLinear(f"`{method}` is not a normal law with one covariance for all particles")


def _symmetric(matrix: Array) -> Array:
    return (matrix + matrix.T) / 2

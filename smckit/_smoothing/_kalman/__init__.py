"""The Kalman filter and smoother of any model that is linear and Gaussian."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from smckit._base._errors import FilterError, ModelError
from smckit._base._memory import require_memory
from smckit._base._model import where
from smckit._base._protocols import Array
from smckit._data._series import Series, bind_series
from smckit._evaluate._clocked import clocked
from smckit._evaluate._laws import Law
from smckit._kernels import kalman
from smckit._smoothing._kalman._reading import Reader

Link = tuple[Array, Array, Array]


class Kalman:
    """The exact filter of a model on a series, with the matrices read off the model's own methods.

    Raises `NotLinearGaussian` for any other model, and `FilterError` for an impossible row. An
    exact observation of what is already known adds nothing to the log-likelihood.

    Attributes
    ----------
    flat : bool
        Whether the model's particles have shape (n,) and not (d, n).
    log_predictive : ndarray of shape (T,)
        The log-likelihood's terms.
    predicted, filtered : pairs of arrays, of shapes (T, d) and (T, d, d)
        The means, and roots of the covariances: ``root @ root.T``.
    """

    def __init__(self, model: Any, series: Series) -> None:
        model, series = clocked(model), bind_series(series, model)
        y = np.ascontiguousarray(series.values.reshape(len(series), -1))
        with np.errstate(all="ignore"):
            moves, sensors = self._read(model, series, y)
            n_steps, d = len(y), self._moves.shape[1]
            self._means = means = np.empty((3, n_steps, d))
            self._roots = roots = np.empty((4, n_steps, d, d))
            self.log_predictive = np.zeros(n_steps)
            links = self._moves, self._move_of, self._sensors, self._sensor_of
            impossible = kalman.forward(*links, y, means, roots, self.log_predictive)
            if impossible >= 0:
                step = series.step(impossible)
                raise FilterError(
                    f"The observation at {where(step)} is impossible: the model leaves it no "
                    "noise, and gives it another value.",
                    step.index,
                    step.time,
                )
            if not np.isfinite(means[1, -1].sum() + roots[1, -1].sum()):
                raise ModelError("The state's mean or variance overflows: the model is explosive.")
            self.predicted, self.filtered = zip(means[:2], roots[:2], strict=True)
            moves.recheck(self._move_of[1:] - 1, *self.filtered)
            sensors.recheck(self._sensor_of, *self.filtered)

    def transition(self, row: int) -> Link:
        """F (d, d), c (d, 1) and Q, where the state at ``row`` is F x + c + N(0, Q)."""
        return self._split(self._moves[self._move_of[row]])

    def observation(self, row: int) -> Link | None:
        """H (k, d), c (k, 1) and R likewise, zero for missing columns; None if all are missing."""
        place = self._sensor_of[row]
        return None if place < 0 else self._split(self._sensors[place])

    @functools.cached_property
    def smoothed(self) -> tuple[Array, Array]:
        """As ``filtered``, given all the data."""
        means, roots = map(np.empty_like, self.filtered)
        kalman.backward(self._means, self._roots, means, roots)
        return means, roots

    def sample(self, rng: np.random.Generator, n: int) -> Iterator[tuple[int, Array]]:
        """n independent paths given all the data: each row with its particles, the last first."""
        (_, means, shifts), (_, roots, links, rests) = self._means[..., None], self._roots
        u = rng.standard_normal((means.shape[1], n))
        for row in reversed(range(len(means))):
            x = means[row] + roots[row] @ u
            yield row, x[0] if self.flat else x
            u = shifts[row] + links[row] @ u + rests[row] @ rng.standard_normal(u.shape)

    def _read(self, model: Any, series: Series, y: Array) -> tuple[Reader, Reader]:
        first = Law(model, "initial", series.step(0))
        start = first.sample(np.random.default_rng(0), 1)
        self.flat, d, k = start.ndim == 1, len(start), y.shape[1]
        require_memory(56 * len(y) * d * (d + 1), "The Kalman filter's covariances")
        start = start.reshape(d, 1)
        moves = Reader(model, "transition", start, self.flat, d)
        sensors = Reader(model, "observation", start, self.flat, k)
        move_of: list[int] = []
        sensor_of, seen = [], y == y
        for step, row, count in zip(series.steps(), seen, seen.sum(axis=1).tolist(), strict=True):
            if move_of:
                move_of.append(moves.read(step) + 1)
            else:
                initial, move_of = moves.initial(first.distribution, step), [0]
            sensor_of.append(sensors.read(step, None if count == k else row) if count else -1)
        self._moves = np.array([initial, *moves.links])
        self._sensors = np.array(sensors.links).reshape(-1, k, d + 1 + k)
        self._move_of, self._sensor_of = np.array([move_of, sensor_of], np.int64)
        return moves, sensors

    def _split(self, link: Array) -> Link:
        d = self._moves.shape[1]
        return link[:, :d], link[:, d : d + 1], link[:, d + 1 :]

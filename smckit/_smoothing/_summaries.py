"""Summaries of consecutive steps whose particles have the same weights, as whole paths do."""

from collections.abc import Sequence

import numpy as np

from smckit._base._errors import ModelError
from smckit._base._model import Step
from smckit._base._protocols import Array
from smckit._data._results import Estimates
from smckit._evaluate._summary import Summary
from smckit._run._task import Task


class Summaries:
    """As `Task.summarise` of each step, at the cost in Python of one. It leaves ``reliable`` alone.

    Parameters
    ----------
    task : Task
    estimates : Estimates
    steps : consecutive steps, in order
    weights : normalised ndarray of shape (n,)
    values : ndarray of shape (steps, q, n)
    """

    def __init__(
        self, task: Task, estimates: Estimates, steps: Sequence[Step], weights: Array, values: Array
    ) -> None:
        rows, names = slice(steps[0].index, steps[-1].index + 1), task.names
        weights, values = np.ascontiguousarray(weights, float), np.ascontiguousarray(values, float)
        if values.shape != (*estimates.sd[rows].shape, *weights.shape) or len(values) != len(steps):
            raise ModelError(f"Weights {weights.shape} and values {values.shape} do not fit.")
        self._estimates, self._rows, self._shape = estimates, rows, values.shape[:2]
        # One row, in which each quantity at each step counts as a quantity.
        estimate, sd, ok = map(self._as_row, (estimates.estimate, estimates.sd, estimates.reliable))
        self._row = Estimates(estimate, sd, ok)
        if estimates.quantiles is not None:
            self._row.quantiles = self._as_row(estimates.quantiles)
        lines, labels = values.reshape(-1, weights.size), names * len(steps)
        try:
            self._summary = Summary(
                self._row, 0, weights, lines, labels, steps[0], task.probabilities
            )
        except ModelError:  # name the step
            for step, own in zip(steps, values, strict=True):
                task.summarise(estimates, step, weights, own)
            raise

    def deviations(self) -> Array:
        """Each step's `Summary.deviations`, of shape (steps, r, n)."""
        rows, (n_steps, q) = self._summary.deviations(), self._shape
        if len(rows) == n_steps * q:
            return rows.reshape(n_steps, q, -1)
        parts = np.split(rows, [n_steps * q])
        return np.concatenate([part.reshape(n_steps, -1, rows.shape[1]) for part in parts], axis=1)

    def set_errors(self, variances: Array) -> None:
        """As `Summary.set_errors`, from variances of shape (steps, r)."""
        out, q = self._estimates, self._shape[1]
        if out.mcse is None:
            out.mcse = np.full_like(out.sd, np.nan)
        self._row.mcse = self._as_row(out.mcse)
        if out.quantiles is not None:
            if out.quantiles_mcse is None:
                out.quantiles_mcse = np.full_like(out.quantiles, np.nan)
            self._row.quantiles_mcse = self._as_row(out.quantiles_mcse)
        self._summary.set_errors(np.concatenate([variances[:, :q], variances[:, q:]], axis=None))

    def _as_row(self, array: Array) -> Array:
        return array[self._rows].reshape(1, -1, *array.shape[2:])

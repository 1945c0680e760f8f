"""Kalman's filter (1960) and the smoother of Rauch, Tung and Striebel (1965), as a method.

The likelihood, the states and every quantity that is linear in them are exact. Other quantities,
and path quantities, are averaged over independent draws of the whole path from its exact law.
"""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from smckit import Angle, Step
from smckit.extend import (
    Array,
    Estimates,
    Kalman,
    Likelihood,
    NotLinearGaussian,
    Summary,
    Task,
    is_reliable,
)

_FAR = 2.0**20  # standard deviations, at which a quantity's slopes are read
_NARROW = 0.4  # an angle with a smaller sd has next to no mass beyond half a turn


@dataclass(frozen=True)
class KalmanMethod:
    """The exact likelihood and smoother of a linear-Gaussian model; it refuses any other."""

    path_quantities = True

    def log_likelihood(self, task: Task) -> Likelihood:
        return _likelihood(_filter(task))

    def smooth(self, task: Task) -> Estimates:
        kalman, estimates = _filter(task), task.estimates()
        estimates.likelihood = _likelihood(kalman)
        estimates.mcse = np.zeros_like(estimates.sd)
        means, sds = _linear_moments(task, kalman)
        angles = [isinstance(name, Angle) for name in task.names]
        means[:, angles] -= math.tau * np.rint(means[:, angles] / math.tau)
        exact = sds <= np.where(angles, _NARROW, np.inf)
        if task.path_names or not exact.all():
            _average_paths(task, kalman, estimates)
        estimates.estimate[exact], estimates.sd[exact] = means[exact], sds[exact]
        estimates.mcse[exact], estimates.reliable[exact] = 0.0, True
        if estimates.quantiles is not None and task.probabilities is not None:
            scores = np.array([_normal_score(p) for p in task.probabilities])
            spread = sds[exact][:, None]
            estimates.quantiles[exact] = means[exact][:, None] + spread * np.where(
                spread, scores, 0
            )
            if estimates.quantiles_mcse is None:
                estimates.quantiles_mcse = np.empty_like(estimates.quantiles)
            estimates.quantiles_mcse[exact] = 0.0
        return estimates


def _filter(task: Task) -> Kalman:
    try:
        return Kalman(task.model, task.series)
    except NotLinearGaussian as reason:
        raise NotLinearGaussian(
            f'method="kalman" needs a linear-Gaussian model, but its {reason}. Leave `method` out, '
            "to use particles."
        ) from reason.__cause__


def _likelihood(kalman: Kalman) -> Likelihood:
    return Likelihood(float(kalman.log_predictive.sum()), 0.0, True)


def _normal_score(p: float) -> float:
    return NormalDist().inv_cdf(p) if 0 < p < 1 else math.copysign(math.inf, p - 0.5)


def _linear_moments(task: Task, kalman: Kalman) -> tuple[Array, Array]:
    """Each quantity's mean and sd at each step, NaN where it is not linear in the state."""
    centres, roots = kalman.smoothed
    d = centres.shape[1]
    scattered = np.random.default_rng(0).normal(size=(d, 24)) * np.geomspace(0.3, _FAR, 24)
    offsets = np.hstack([np.zeros((d, 1)), _FAR * np.eye(d), scattered, -scattered])
    reach = abs(offsets).max(axis=0)
    means, sds = np.full((2, len(centres), len(task.names)), np.nan)
    for row, step in enumerate(task.series.steps()):
        x = centres[row][:, None] + roots[row] @ offsets
        with np.errstate(all="ignore"):
            values, is_state = _values_far_out(task, x, reach, step, kalman.flat)
            slopes = (values[:, 1 : d + 1] - values[:, :1]) / _FAR
            sd = np.sqrt((slopes * slopes).sum(axis=1))
            misfit = abs(values - values[:, :1] - slopes @ offsets)
            linear = (misfit <= 1e-9 * sd[:, None] * (1 + reach) + 1e-14 * abs(values)).all(axis=1)
        # A quantity that seems constant may be the indicator of a rare event.
        linear &= np.isfinite(sd) & ((sd > 0) | (not roots[row].any()))
        means[row, linear], sds[row, linear] = values[linear, 0], sd[linear]
        for quantity, state in zip(*np.nonzero(is_state), strict=True):
            means[row, quantity] = centres[row, state]
            sds[row, quantity] = math.hypot(*roots[row, state])
    return means, sds


def _values_far_out(
    task: Task, x: Array, reach: Array, step: Step, flat: bool
) -> tuple[Array, Array]:
    """The quantities at x, and which of them equal which states, of shape (q, d)."""
    try:
        values = task.values(x[0] if flat else x, step)
        return values, (values[:, None] == x).all(axis=2)
    except Exception:  # some quantity is not defined so far from the mean
        near = x[:, reach < 3]
        same = (task.values(near[0] if flat else near, step)[:, None] == near).all(axis=2)
        return np.full((len(same), x.shape[1]), np.nan), same


def _average_paths(task: Task, kalman: Kalman, estimates: Estimates) -> None:
    n = task.n_particles
    even, totals = np.full(n, 1 / n), np.zeros((len(task.path_names), n))
    later: tuple[Array, Step] | None = None
    for row, x in kalman.sample(task.rng(0), n):
        step = task.series.step(row)
        values = np.ascontiguousarray(task.values(x, step))
        summary = Summary(estimates, row, even, values, task.names, step, task.probabilities)
        deviations = summary.deviations()
        summary.set_errors(np.square(deviations).mean(axis=1) / max(n - 1, 1))
        estimates.reliable[row] = _is_trusted(deviations[: len(values)])
        if later is not None:
            totals += task.path_values(x, *later)
        later = x, step
    if task.path_names:
        estimates.total = totals.mean(axis=1)
        estimates.total_mcse = totals.std(axis=1) / math.sqrt(max(n - 1, 1))
        estimates.total_reliable = _is_trusted(totals - estimates.total[:, None])


def _is_trusted(deviations: Array) -> Array:
    """Whether each row's variance rests on enough of the draws, as a rare event's does not."""
    squares = deviations * deviations
    with np.errstate(invalid="ignore"):
        contributors = squares.sum(axis=1) ** 2 / (squares * squares).sum(axis=1)
    return is_reliable(squares.shape[1], contributors, squares.sum(axis=1))

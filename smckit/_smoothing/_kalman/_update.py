"""One Kalman update, for a covariance that all particles share or for one each."""

import functools
from typing import NamedTuple

import numpy as np

from smckit._base._errors import ModelError
from smckit._base._protocols import Array
from smckit._kernels import kalman
from smckit.distributions import MultivariateNormal


class KalmanUpdate(NamedTuple):
    """What does not depend on the mean or on y. Each has a last axis of particles if ``cov`` had.

    Attributes
    ----------
    gain : ndarray of shape (d, k)
        The mean moves by ``gain @ (y - design @ mean)``.
    cov : ndarray of shape (d, d)
        The covariance of x given y.
    predictive_cov : ndarray of shape (k, k)
        The covariance of y.
    determined : boolean ndarray of shape (k,)
        The components of y that have no variance, given those before them.
    """

    gain: Array
    cov: Array
    predictive_cov: Array
    determined: Array


def kalman_update(cov: Array, design: Array, noise: Array) -> KalmanUpdate:
    """Condition a normal x on y = ``design`` x + N(0, ``noise``). Any covariance may be singular.

    ``cov`` has shape (d, d) or (d, d, n), ``design`` (k, d) and ``noise`` (k, k).
    """
    cov, design, noise = (np.asarray(a, np.float64) for a in (cov, design, noise))
    k, d = design.shape if design.ndim == 2 else (0, 0)
    if not k * d or cov.ndim > 3 or cov.shape[:2] != (d, d) or noise.shape != (k, k):
        raise ModelError(
            "A Kalman update takes a covariance (d, d), a matrix (k, d) and a noise (k, k); these "
            f"have shapes {cov.shape}, {design.shape} and {noise.shape}."
        )
    if cov.ndim == 2:
        return _shared(cov.tobytes(), design.tobytes(), noise.tobytes(), k)
    stacks = _stacked(np.ascontiguousarray(np.moveaxis(cov, -1, 0)), design, noise)
    return KalmanUpdate(*(np.moveaxis(stack, 0, -1) for stack in stacks))


@functools.lru_cache(maxsize=32)
def _shared(cov: bytes, design: bytes, noise: bytes, k: int) -> KalmanUpdate:
    rows = np.frombuffer(design).reshape(k, -1)
    d = rows.shape[1]
    stacks = _stacked(np.frombuffer(cov).reshape(1, d, d), rows, np.frombuffer(noise).reshape(k, k))
    for stack in stacks:
        stack.setflags(write=False)
    return KalmanUpdate(*(stack[0] for stack in stacks))


def _stacked(covs: Array, design: Array, noise: Array) -> tuple[Array, ...]:
    (k, d), n = design.shape, len(covs)
    if not np.isfinite(covs).all():
        raise ModelError("the model gave a state covariance that is NaN or infinite.")
    try:
        MultivariateNormal(np.zeros(k), noise)
        valid = np.isfinite(design).all()
    except ModelError:
        valid = np.False_
    if not valid:
        raise ModelError(
            "y = H x + N(0, R) needs a finite H, and an R that is positive semi-definite."
        )
    gains, roots, spreads = np.empty((n, d, k)), np.empty((n, d, d)), np.empty((n, k, k))
    kalman.update(covs, *map(np.ascontiguousarray, (design, noise)), gains, roots, spreads)
    return gains, roots @ roots.mT, spreads @ spreads.mT, spreads.diagonal(0, 1, 2) == 0

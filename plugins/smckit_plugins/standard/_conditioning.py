"""One Kalman update for each particle: a Gaussian law of x, given y = H x + N(0, R)."""

import functools
import math
from typing import Any, Protocol

import numpy as np

from smckit import ModelError
from smckit.distributions import Dirac, Independent, MultivariateNormal, Normal
from smckit.extend import Array

_BAD_NOISE = "linear_observation must give a finite H, and an R that is positive definite."


class Update(Protocol):
    """The three laws of an update. Each density has shape (n,), or (1,) if all are alike."""

    def posterior(self) -> Normal | MultivariateNormal:
        """The law of x given y, whose draws have the shape of the prior's."""

    def log_predictive(self) -> Array:
        """log p(y)."""

    def log_observation(self, x: Array) -> Array:
        """log p(y | x)."""


def is_gaussian(law: Any) -> bool:
    """Whether `condition` can take this law."""
    if isinstance(law, Independent):
        return all(isinstance(part, Normal | Dirac) for part in law.parts)
    return isinstance(law, Normal | MultivariateNormal)


def condition(law: Any, design: Array, noise: Array, y: Array) -> Update:
    """Condition ``law`` on y (k, 1), given H as ``design`` (k, d) and R as ``noise`` (k, k)."""
    if isinstance(law, MultivariateNormal):
        mean, cov = law.moments()[0], np.array(law.cov, np.float64, ndmin=2)
        return _VectorUpdate(mean, cov, design, noise, y, flat=False)
    mean, variance = _stacked_moments(law) if isinstance(law, Independent) else law.moments()
    flat = mean.ndim == variance.ndim == 1
    if flat and design.size == 1:
        return _ScalarUpdate(mean, variance, design.item(), noise.item(), y.item())
    mean, variance = np.atleast_2d(mean, variance)
    d = max(len(mean), len(variance))
    cov = np.eye(d)[:, :, None] * variance
    cov = cov[:, :, 0] if cov.shape[2] == 1 else cov
    return _VectorUpdate(np.broadcast_to(mean, (d, mean.shape[1])), cov, design, noise, y, flat)


def _stacked_moments(law: Independent) -> tuple[Array, Array]:
    means: list[Array] = []
    variances: list[Array] = []
    for part in law.parts:
        mean, variance = np.atleast_2d(*part.moments())
        variance = variance[:, :1] if isinstance(part, Dirac) else variance
        rows = max(len(mean), len(variance))
        means.extend(np.broadcast_to(mean, (rows, mean.shape[1])))
        variances.extend(np.broadcast_to(variance, (rows, variance.shape[1])))
    return np.array(np.broadcast_arrays(*means)), np.array(np.broadcast_arrays(*variances))


class _ScalarUpdate:
    def __init__(self, mean: Array, variance: Array, design: float, noise: float, y: float) -> None:
        if not (0 < noise < math.inf and math.isfinite(design)):
            raise ModelError(_BAD_NOISE)
        self._mean, self._design, self._noise, self._y = mean, design, noise, y
        self._variance: Any = variance.item() if variance.size == 1 else variance
        self._predicted = mean if design == 1 else design * mean
        self._spread = design**2 * self._variance + noise

    def posterior(self) -> Normal:
        share = self._variance / self._spread
        mean = self._mean + share * self._design * (self._y - self._predicted)
        return Normal(mean, (share * self._noise) ** 0.5)

    def log_predictive(self) -> Array:
        return Normal(self._predicted, self._spread**0.5).logpdf(self._y)

    def log_observation(self, x: Array) -> Array:
        return Normal(self._design * x.ravel(), self._noise**0.5).logpdf(self._y)


class _VectorUpdate:
    """``cov`` is (d, d), or (d, d, n). A ``flat`` law is one whose draws have shape (n,)."""

    def __init__(
        self, mean: Array, cov: Array, design: Array, noise: Array, y: Array, flat: bool
    ) -> None:
        if design.shape[1] != len(mean):
            raise ModelError(
                f"the state has {len(mean)} component(s), so linear_observation's H needs as many "
                f"columns; it has {design.shape[1]}."
            )
        self._mean, self._design, self._noise, self._y, self._flat = mean, design, noise, y, flat
        self._predicted = np.dot(design, mean)
        if cov.ndim == 2:
            matrices = _shared_matrices(cov.tobytes(), design.tobytes(), noise.tobytes(), len(y))
        else:
            stacks = _matrices(np.moveaxis(cov, -1, 0), design, noise)
            matrices = tuple(np.moveaxis(stack, 0, -1) for stack in stacks)
        self._gain, self._cov, self._spread = matrices

    def posterior(self) -> Normal | MultivariateNormal:
        surprise, gain = self._y - self._predicted, self._gain
        mean = self._mean + (np.dot(gain, surprise) if gain.ndim == 2 else (gain * surprise).sum(1))
        if self._flat:
            return Normal(mean[0], np.sqrt(self._cov[0, 0]))
        return MultivariateNormal(mean, self._cov)

    def log_predictive(self) -> Array:
        return MultivariateNormal(self._predicted, self._spread).logpdf(self._y)

    def log_observation(self, x: Array) -> Array:
        seen = np.dot(self._design, np.atleast_2d(x))
        return MultivariateNormal(seen, self._noise).logpdf(self._y)


@functools.lru_cache(maxsize=32)
def _shared_matrices(cov: bytes, design: bytes, noise: bytes, k: int) -> tuple[Array, ...]:
    rows = np.frombuffer(design).reshape(k, -1)
    d = rows.shape[1]
    return _matrices(np.frombuffer(cov).reshape(d, d), rows, np.frombuffer(noise).reshape(k, k))


def _matrices(cov: Array, design: Array, noise: Array) -> tuple[Array, ...]:
    """The gain, the posterior covariance and the covariance of y. ``cov`` may be a stack."""
    try:
        noise_root = np.linalg.cholesky(noise)
    except np.linalg.LinAlgError:
        raise ModelError(_BAD_NOISE) from None
    if not (np.isfinite(design).all() and np.isfinite(noise).all()):
        raise ModelError(_BAD_NOISE)
    if not np.isfinite(cov).all():
        raise ModelError("the model gave a state covariance that is NaN or infinite.")
    root = _square_root(cov)
    seen = design @ root
    spread = seen @ seen.mT + noise
    gain = np.linalg.solve(spread, seen @ root.mT).mT
    # Joseph's form, from square roots: rounding cannot make a singular covariance indefinite.
    kept, added = root - gain @ seen, gain @ noise_root
    return gain, kept @ kept.mT + added @ added.mT, spread


def _square_root(cov: Array) -> Array:
    """A factor of a positive semi-definite matrix, whose components may differ widely in scale."""
    sds = np.sqrt(np.diagonal(cov, axis1=-2, axis2=-1))[..., None]
    units = np.where(sds > 0, sds, 1.0)
    values, vectors = np.linalg.eigh(cov / units / units.mT)
    return sds * vectors * np.sqrt(np.where(values > 1e-13, values, 0.0))[..., None, :]

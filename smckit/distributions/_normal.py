"""Normal laws, on compiled kernels: most of a filter's time is spent here."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from smckit._base._errors import ModelError
from smckit._base._protocols import Array
from smckit._base._stand_in import StandIn, multiply_add, quick_divide, quick_log, tracing
from smckit._kernels import gaussian
from smckit._kernels.direct import Direct
from smckit.distributions._base import (
    as_floats,
    check_particles,
    check_value,
    count_rows,
    first_broken,
    sum_over_observed,
)

_FLOATS = frozenset({float, np.float64})
_sample, _logpdf_at = Direct(gaussian.sample_normal), Direct(gaussian.normal_logpdf_at)


@functools.lru_cache(maxsize=256)
def _constant(value: float) -> Array:
    array = np.array([value], np.float64)
    array.setflags(write=False)
    return array


@dataclass(eq=False)
class Normal:
    """The normal law with mean ``loc`` and standard deviation ``scale``."""

    loc: Any
    scale: Any

    support = (-np.inf, np.inf)

    def __init__(self, loc: Any = 0.0, scale: Any = 1.0) -> None:
        self.loc, self.scale = loc, scale
        self._loc = loc = _constant(loc) if type(loc) in _FLOATS else as_floats(loc, self)
        if type(scale) in _FLOATS and scale >= 0.0:
            self._scale = scale = _constant(scale)
        else:
            self._scale = scale = as_floats(scale, self)
            if scale.size == 1 and not scale.item() >= 0:
                raise ModelError(f"A Normal's scale must not be negative or NaN: {scale.item()}.")
        self._rows = None if loc.ndim == 1 == scale.ndim else count_rows(self, loc, scale)

    @property
    def has_density(self) -> bool:
        """False if some component has a scale of zero for every particle."""
        scale = self._scale
        if isinstance(scale, StandIn):  # only what is the same for every particle can be known
            return all(row.size != 1 or row.item() != 0 for row in np.atleast_2d(scale))
        return bool(scale.item() if scale.size == 1 else scale.any(axis=-1).all())

    def sample(self, rng: Generator, n: int) -> Array:
        """One draw for each particle, of shape (n,) or (d, n)."""
        loc, scale = self._loc, self._scale
        if isinstance(rng, StandIn):
            check_particles(self, n, loc, scale)
            noise = rng.standard_normal((n,) if self._rows is None else (self._rows, n))
            return multiply_add(np.where(scale >= 0, scale, np.nan), noise, loc)
        if self._rows is None and loc.size in (1, n) and scale.size in (1, n):
            out = np.empty(n)
            _sample(rng.random(), loc, scale, out)
            return out
        check_particles(self, n, loc, scale)
        out = np.empty((self._rows or 1, n))
        for i, row in enumerate(out):
            gaussian.sample_normal(rng.random(), _row(loc, i), _row(scale, i), row)
        return out

    def logpdf(self, value: Any) -> Array:
        """The log density for each particle, summed over components."""
        loc, scale = self._loc, self._scale
        if tracing.get() is not None:
            return self._formula(as_floats(value, self))
        if isinstance(value, float) and self._rows is None and (loc.size == 1 or scale.size == 1):
            out = np.empty(loc.size * scale.size)
            _logpdf_at(value, loc, scale, out)
            return out
        value = as_floats(value, self)
        n = max(value.shape[-1], loc.shape[-1], scale.shape[-1])
        check_particles(self, n, value, loc, scale)
        out = np.empty(n)
        check_value(self, value, self._rows)
        gaussian.normal_logpdf(_row(value, 0), _row(loc, 0), _row(scale, 0), out)
        for i in range(1, self._rows or 1):
            part = np.empty(n)
            gaussian.normal_logpdf(value[i], _row(loc, i), _row(scale, i), part)
            out += part
        return out

    def marginal(self, observed: Array) -> "Normal":
        """The law of the components where ``observed`` is true."""
        observed = np.asarray(observed, bool).ravel()
        check_value(self, observed[:, None], self._rows)
        loc, scale = (
            p[observed] if p.ndim == 2 and len(p) > 1 else p for p in (self._loc, self._scale)
        )
        return Normal(loc, scale)

    def moments(self) -> tuple[Array, Array]:
        """The mean and the variance, for each particle."""
        return self._loc, self._scale**2

    def broken_rule(self) -> str | None:
        """Which parameter is invalid for some particle, and why, in words; or None."""
        loc, scale = self._loc, self._scale
        rules = [
            ("loc", "finite", np.isfinite(loc), loc),
            ("scale", "finite", np.isfinite(scale), scale),
            ("scale", "at least 0", scale >= 0, scale),
            ("scale", "positive to give a density", scale > 0, scale),
        ]
        return first_broken(self, rules)

    def _formula(self, value: Array) -> Array:
        """What the kernels compute."""
        loc, scale = self._loc, self._scale
        check_value(self, value, self._rows)
        z = quick_divide(value - loc, scale)
        fall = -0.5 * z
        density = multiply_add(fall, z, -gaussian.LOG_SQRT_2PI - quick_log(scale))
        density = np.where(abs(z) == np.inf, -np.inf, density)
        return density.sum(axis=0) if density.ndim == 2 else density

    def _observed_logpdf(self, value: Array) -> Array:
        return sum_over_observed(self, value)


def _row(array: Array, i: int) -> Array:
    return array if array.ndim == 1 else array[i if len(array) > 1 else 0]


@dataclass(eq=False)
class MultivariateNormal:
    """The normal law of a vector.

    Parameters
    ----------
    mean : array of shape (d,), (d, 1) or (d, n)
    cov : array of shape (d, d), or (d, d, n) for one matrix a particle, which is slower
        Positive semi-definite. With a singular one, the law can be sampled but has no density.
    """

    mean: Any
    cov: Any

    support = (-np.inf, np.inf)

    def __post_init__(self) -> None:
        try:
            notes = tracing.get()
            cov = np.asarray(self.cov, np.float64) if notes is None else notes.floats(self.cov)
        except (TypeError, ValueError):
            raise ModelError(f"A covariance must be a matrix, not {self.cov!r:.60}.") from None
        cov = self._cov = cov if cov.ndim > 1 else np.atleast_2d(cov)
        mean = as_floats(self.mean, self)
        d = self._rows = len(cov)
        if mean.ndim == 1:
            mean = mean[None] if d == 1 else mean[:, None]
        if cov.ndim > 3 or cov.shape[1] != d or len(mean) != d:
            raise ModelError(
                "MultivariateNormal takes a mean of shape (d,), (d, 1) or (d, n) and a covariance "
                f"of shape (d, d), not {as_floats(self.mean, self).shape} and {cov.shape}."
            )
        self._mean = mean
        if isinstance(cov, StandIn):
            self._factor, self.has_density = _factor_by_entries(cov), True
        else:
            self._factor, self.has_density = (
                _constant_factor(cov.tobytes(), d) if cov.ndim == 2 else triangular_factor(cov)
            )

    def sample(self, rng: Generator, n: int) -> Array:
        """One draw for each particle, of shape (d, n)."""
        check_particles(self, n, self._mean)
        if isinstance(rng, StandIn):
            draws, rows = list(rng.standard_normal((self._rows, n))), list(self._mean)
            for i in range(self._rows):
                for j in range(i + 1):
                    if i == j or not _is_zero(self._factor[i][j]):
                        rows[i] = multiply_add(self._factor[i][j], draws[j], rows[i])
            return np.stack(rows)
        if self._factor.ndim == 3:
            check_particles(self, n, self._factor)
            noise = Normal(np.zeros((self._rows, 1))).sample(rng, n)
            return self._mean + (self._factor * noise).sum(axis=1)
        out = np.empty((self._rows, n))
        gaussian.sample_multivariate(rng.random(), self._mean, self._factor, out)
        return out

    def logpdf(self, value: Any) -> Array:
        """The log density for each particle, at a value of shape (d,), (d, 1) or (d, n)."""
        if not self.has_density:
            raise ModelError("A MultivariateNormal with a singular covariance has no density.")
        value = as_floats(value, self)
        if value.ndim == 1:
            value = value[None] if self._rows == 1 else value[:, None]
        check_value(self, value, self._rows)
        if tracing.get() is not None:
            return _whitened_density(list(value - self._mean), self._factor, self._rows)
        n = max(value.shape[1], self._mean.shape[1], *self._factor.shape[2:])
        check_particles(self, n, value, self._mean)
        if self._factor.ndim == 3:
            return self._logpdf_by_particle(value - self._mean, n)
        out = np.empty(n)
        gaussian.multivariate_logpdf(value, self._mean, self._factor, out)
        return out

    def _logpdf_by_particle(self, residual: Array, n: int) -> Array:
        check_particles(self, n, self._factor)
        z = np.zeros((self._rows, n))
        for i, row in enumerate(self._factor):
            z[i] = (residual[i] - (row[:i] * z[:i]).sum(axis=0)) / row[i]
        log_scales = np.log(np.diagonal(self._factor).T)
        return (-0.5 * z * z - log_scales - gaussian.LOG_SQRT_2PI).sum(axis=0)

    def marginal(self, observed: Array) -> "MultivariateNormal":
        """The law of the components where ``observed`` is true."""
        observed = np.asarray(observed, bool).ravel()
        check_value(self, observed[:, None], self._rows)
        return MultivariateNormal(self._mean[observed], self._cov[observed][:, observed])

    def moments(self) -> tuple[Array, Array]:
        """The mean and the variance of each component, for each particle."""
        return self._mean, np.diagonal(self._cov).T.reshape(self._rows, -1)

    def broken_rule(self) -> str | None:
        """Which parameter is invalid for some particle, and why, in words; or None."""
        return first_broken(self, [("mean", "finite", np.isfinite(self._mean), self._mean)])

    def _observed_logpdf(self, value: Array) -> Array:
        """A missing component becomes an independent standard normal, seen at zero."""
        check_value(self, value, self._rows)
        seen = list(~np.isnan(value))
        cov = [
            [np.where(a & b, self._cov[i, j], float(i == j)) for j, b in enumerate(seen)]
            for i, a in enumerate(seen)
        ]
        residuals = np.where(np.isnan(value), 0.0, value - self._mean)
        return _whitened_density(list(residuals), _factor_by_entries(cov), sum(seen))


def _is_zero(entry: Any) -> bool:
    return type(entry) is np.float64 and entry == 0


def _whitened_density(residuals: list[Any], factor: Any, count: Any) -> Array:
    """The log density of ``count`` components, an entry at a time. NaN if they have none."""
    total, whitened = -count * gaussian.LOG_SQRT_2PI, list[Any]()
    for i, residual in enumerate(residuals):
        row = factor[i]
        for j, z in enumerate(whitened):
            if not _is_zero(row[j]):
                residual = multiply_add(-row[j], z, residual)
        whitened.append(quick_divide(residual, row[i]))
        total = total - np.log(np.where(row[i] > 0, row[i], np.nan))
    for z in whitened:
        total = multiply_add(-0.5 * z, z, total)
    return total


def _factor_by_entries(cov: Any) -> Any:
    """The rows of `triangular_factor` up to the diagonal, with no branch; NaN for no covariance."""
    cov = [list(row) for row in cov]
    rows: list[list[Any]] = [[] for _ in cov]
    valid: Any = True
    for j in range(len(cov)):
        column = [
            np.subtract(cov[i][j], sum(a * b for a, b in zip(rows[i], rows[j], strict=True)))
            for i in range(j, len(cov))
        ]
        positive, inverse = column[0] > 1e-13 * cov[j][j], 1 / np.sqrt(column[0])
        for i, entry in enumerate(column, j):
            rows[i].append(np.where(positive, entry * inverse, 0.0))
            error = abs(cov[i][j] - cov[j][i]) + np.where(positive, 0.0, abs(entry))
            valid = valid & (error * error <= 1e-12 * abs(cov[i][i] * cov[j][j]))
        valid = valid & np.isfinite(cov[j][j])
    rows[0][0] = np.where(valid, rows[0][0], np.nan)
    return rows


@functools.lru_cache(maxsize=32)
def _constant_factor(entries: bytes, d: int) -> tuple[Array, bool]:
    return triangular_factor(np.frombuffer(entries).reshape(d, d))


def triangular_factor(cov: Array) -> tuple[Array, bool]:
    """Cholesky's factor of a (d, d) or (d, d, n) covariance, and whether it has full rank.

    A direction with no variance gets a column of zeros. Tolerances are relative to each
    component's own variance, so components may differ in scale by any amount.
    """
    variances = np.diagonal(cov).T
    sds = np.sqrt(abs(variances))
    tolerance = sds[:, None] * sds[None]
    factor = np.zeros(cov.shape)
    full_rank = True
    with np.errstate(all="ignore"):
        for j in range(len(cov)):
            column = cov[j:, j] - (factor[j:, :j] * factor[j, :j]).sum(axis=1)
            positive = column[0] > 1e-13 * variances[j]
            factor[j:, j] = np.where(positive, column / np.sqrt(column[0]), 0.0)
            full_rank &= bool(positive.all())
        error = abs(np.einsum("ik...,jk...->ij...", factor, factor) - cov)
    if not (error <= 1e-6 * tolerance).all() or not math.isfinite(cov.sum()):
        raise ModelError("A covariance must be finite, symmetric and positive semi-definite.")
    return factor, full_rank

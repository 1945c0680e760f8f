"""Normal laws on symbols, arranged to leave as little as possible for each particle."""

import math
from typing import Any

import numpy as np

from smckit._base._protocols import Array
from smckit._compiler._recording import refuse
from smckit._compiler._symbols import Node, Symbol, cells_of, where
from smckit._kernels.gaussian import LOG_SQRT_2PI
from smckit.distributions._normal import _constant_factor

Cells = list[Any]


def draw_scalar(loc: Any, scale: Any) -> Any:
    """A draw from N(loc, scale²); NaN for a negative scale."""
    return loc + where(scale >= 0, scale, math.nan) * Node("draw_normal")


def scalar_density(y: Any, loc: Any, scale: Any) -> Any:
    """The log density of N(loc, scale²) at y."""
    factor, exponent = _as_exponential(scale)
    if type(factor) is Node:
        z = (y - loc) / scale
        return where(
            (scale == 0) & np.isinf(z), -math.inf, -0.5 * z * z - np.log(scale) - LOG_SQRT_2PI
        )
    peak = -np.log(factor + (factor == 0)) - LOG_SQRT_2PI
    z = (y - loc) * (math.sqrt(0.5) / factor)
    if exponent is None:
        return peak - z * z
    z = z * np.exp(-exponent)
    return (peak - exponent) - z * z


def _as_exponential(scale: Any) -> tuple[Any, Any]:
    """(c, u) if ``scale`` is c exp(u), which needs no logarithm or division; else (scale, None)."""
    if type(scale) is Node and scale.name == "exp":
        return np.float64(1.0), scale.operands[0]
    if type(scale) is Node and scale.name == "multiply":
        for factor, other in (scale.operands, scale.operands[::-1]):
            if type(factor) is not Node and other.name == "exp":
                return np.multiply(factor, 1.0), other.operands[0]
    return scale, None


def parameters(law: Any) -> tuple[Cells, Array]:
    """A `MultivariateNormal`'s mean, and its covariance as a square array of cells."""
    mean, cov = cells_of(law.mean), np.atleast_2d(cells_of(law.cov))
    d = len(cov)
    if (
        mean.shape not in ((d,), (d, 1), ())
        or cov.shape not in ((d, d), (d, d, 1))
        or mean.size != d
    ):
        refuse("the mean and the covariance do not fit together")
    return list(mean.flat), cov.reshape(d, d)


def draw_vector(mean: Cells, cov: Array) -> Cells:
    """A draw from N(mean, cov)."""
    noise = [Node("draw_normal") for _ in mean]
    return [
        sum((entry * z for entry, z in zip(row, noise, strict=False)), centre)
        for centre, row in zip(mean, _factor(cov), strict=True)
    ]


def vector_density(value: Cells, mean: Cells, cov: Array, gaps: bool) -> Any:
    """The log density of N(mean, cov). A missing component becomes an independent zero."""
    residuals = [y - centre for y, centre in zip(value, mean, strict=True)]
    count: Any = len(value)
    if gaps:
        seen, cov = [y == y for y in value], cov.copy()
        residuals = [where(*pair, 0.0) for pair in zip(seen, residuals, strict=True)]
        for i, j in np.ndindex(cov.shape):
            cov[i, j] = where(seen[i] & seen[j], cov[i, j], float(i == j))
        count = sum(seen)
    total, whitened = -count * LOG_SQRT_2PI, list[Any]()
    factor = _factor(cov)
    for residual, row in zip(residuals, factor, strict=True):
        for entry, z in zip(row, whitened, strict=False):
            residual = residual - entry * z
        whitened.append(residual * (1 / row[-1]))
        total = total - np.log(row[-1])
    return total - 0.5 * sum((z * z for z in whitened[1:]), whitened[0] * whitened[0])


def _factor(cov: Array) -> list[Cells]:
    """The rows of `triangular_factor`, up to the diagonal; NaN if ``cov`` is no covariance."""
    d = len(cov)
    if not any(isinstance(cell, Symbol) for cell in cov.flat):
        factor = _constant_factor(cov.astype(float).tobytes(), d)[0]
        return [list(factor[i, : i + 1]) for i in range(d)]
    rows: list[Cells] = [[] for _ in range(d)]
    valid: Any = True
    for j in range(d):
        column = [
            np.subtract(cov[i, j], sum(a * b for a, b in zip(rows[i], rows[j], strict=True)))
            for i in range(j, d)
        ]
        positive, inverse = column[0] > 1e-13 * cov[j, j], 1 / np.sqrt(column[0])
        for i, entry in enumerate(column, j):
            rows[i].append(where(positive, entry * inverse, 0.0))
            error = abs(cov[i, j] - cov[j, i]) + where(positive, 0.0, abs(entry))
            valid = valid & (error * error <= 1e-12 * abs(cov[i, i] * cov[j, j]))
    rows[0][0] = where(valid, rows[0][0], math.nan)
    return rows

"""The last steps to the top, by Newton's method on a response surface.

Each round estimates the likelihood at points around the present one, and fits a quadratic to all
the estimates so far. The points' spread follows the fitted curvature, so that the likelihood falls
by about the same small amount in every direction. In a panel, each series has a quadratic of its
own in the few numbers that it depends on.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from smckit._api._fit._problem import Problem
from smckit._api._maximize._box import FAR
from smckit._base._protocols import Array

_USUAL_ROUNDS, _MOST_ROUNDS = 12, 36  # it goes past the first only while it is still climbing
_LEAST_ROUNDS = 3
_MOST_NUMBERS = 10  # in one series: a quadratic in more costs more than the search did
_CURVATURE = 0.7  # wanted, in units of the points' spread
_WIDEST = 1.5  # spread, in positions
_LONGEST_STEP = 3.0  # in units of the spread, until steps have borne the quadratic out
_SMALL_GAIN = 0.05

Surface = dict[str, Any]


def can_polish(problem: Problem) -> bool:
    """Whether there is anything to polish, and not too much."""
    return 0 < _width(problem) <= _MOST_NUMBERS


def _width(problem: Problem) -> int:
    return max(numbers.size for numbers in problem.of_series)


def begin(problem: Problem, point: Array, shape: Array | None, variance: float) -> Surface:
    """The record that `refine` carries on: plain data, for a progress file."""
    size = point.size
    shape = np.eye(size) / 25 if shape is None else shape
    return {
        "centre": point,
        "factor": _factor(shape, narrowest=1e-3 * math.sqrt(shape.diagonal().max()) + 1e-9),
        "points": np.empty((0, size)),
        "values": np.empty((0, len(problem.series))),
        "variance": min(variance, 25.0),
        "best": (point, -math.inf),
        "rounds": 0,
        "finished": False,
    }


def refine(problem: Problem, surface: Surface, n: int, rng: np.random.Generator) -> Surface:
    """One round, with n particles in each estimate."""
    centre, factor, k = surface["centre"], surface["factor"], _width(problem)
    offsets = rng.standard_normal((max(7, (k + 1) * (k + 2) // 2), centre.size)) @ factor.T
    points = np.vstack([np.tile(centre, (1 if problem.exact else 3, 1)), centre + offsets])
    points = np.vstack([points, centre - offsets]).clip(-FAR, FAR)
    values = np.array([_parts(problem, point, n, rng) for point in points])
    totals = values.sum(axis=1)
    here = float(np.median(totals[: -2 * len(offsets)]))
    surface = surface | {
        "points": np.vstack([surface["points"], points]),
        "values": np.vstack([surface["values"], values]),
        "rounds": surface["rounds"] + 1,
    }
    noise = 3 * math.sqrt(surface["variance"])
    earlier, lately = np.split(surface["values"].sum(axis=1), [-4 * len(points)])
    climbing = lately.max() > earlier.max(initial=-math.inf) + 1 + noise
    surface["finished"] = surface["rounds"] >= (_MOST_ROUNDS if climbing else _USUAL_ROUNDS)
    best, height = surface["best"]
    # A sharp peak may lie hundreds of spreads away. While long steps gain as foreseen, they grow.
    reach, foreseen = surface.pop("stride", (_LONGEST_STEP, 0.0))
    borne_out = here - height > 0.75 * foreseen > _LONGEST_STEP + noise
    reach = 4 * reach if borne_out else _LONGEST_STEP
    if here < height - 0.5 - noise:  # the last step went downhill
        back = best if surface["finished"] else best + (centre - best) / 4
        return surface | {"centre": back, "factor": factor / 2}
    if np.isfinite(totals).mean() < 0.7:  # beside a cliff, no quadratic fits
        top = points[totals.argmax()]
        if totals.max() > here + noise:
            return surface | {"centre": top, "factor": factor * 0.6, "best": (centre, here)}
        return surface | {"factor": factor / 3, "best": (centre, here)}
    step, factor, gain, steady = _newton(problem, surface, reach)
    settled = steady and gain < _SMALL_GAIN + surface["variance"] * centre.size / len(points)
    if surface["finished"] and not settled:  # an untried step may be a bad one
        return surface
    return surface | {
        "centre": (centre + step).clip(-FAR, FAR),
        "factor": factor,
        "best": (centre, here),
        "stride": (reach, gain),
        "finished": surface["finished"] or (settled and surface["rounds"] >= _LEAST_ROUNDS),
    }


def pool(problem: Problem, surfaces: Sequence[Surface]) -> Surface:
    """The first of some surfaces around one peak, moved by what all their estimates say."""
    tables = {key: np.vstack([each[key] for each in surfaces]) for key in ("points", "values")}
    surface = surfaces[0] | tables
    if len(surfaces) > 1 and np.isfinite(surface["values"]).mean() > 0.9:
        step, _, gain, _ = _newton(problem, surface)
        if gain < 0.5:
            surface["centre"] = (surface["centre"] + step).clip(-FAR, FAR)
    return surface


def standard_errors(surface: Surface) -> Array:
    """The statistical error of each position, as the curvature suggests it."""
    return np.sqrt(np.square(surface["factor"]).sum(axis=1) / _CURVATURE)


def finish_exactly(problem: Problem, point: Array, factor: Array) -> Array:
    """With no noise, a quasi-Newton method can take the last digits."""
    from scipy.optimize import minimize

    def loss(offset: Array) -> float:
        return min(-problem.log_likelihood(point + factor @ offset, 1, problem.rng()).value, 1e100)

    found = minimize(loss, np.zeros(point.size), method="L-BFGS-B", options={"eps": 1e-5})
    better = found.fun < loss(np.zeros(point.size))
    return (point + factor @ found.x).clip(-FAR, FAR) if better else point


def _parts(problem: Problem, point: Array, n: int, rng: np.random.Generator) -> list[float]:
    parts = problem.log_likelihood(point, n, rng).parts
    return [part.value for part in parts] or [-math.inf] * len(problem.series)


def _newton(
    problem: Problem, surface: Surface, reach: float = _LONGEST_STEP
) -> tuple[Array, Array, float, bool]:
    """A step, the next spread, the gain expected, and whether the spread was about right."""
    factor = surface["factor"]
    offsets = surface["points"] - surface["centre"]
    slope, bend = quadratic(problem, offsets, factor @ factor.T, surface)
    curvatures, axes = np.linalg.eigh(factor.T @ bend @ factor)
    usable = curvatures.clip(_CURVATURE / 5, None)
    pulls = axes.T @ (factor.T @ slope)
    longest = (_WIDEST / np.linalg.norm(factor @ axes, axis=0)).clip(_LONGEST_STEP, reach)
    moves = (pulls / usable).clip(-longest, longest)
    gain = float(pulls @ moves - (usable * moves) @ moves / 2)
    wanted = factor @ axes * np.sqrt(_CURVATURE / usable.clip(None, 100 * _CURVATURE))
    new = _factor(wanted @ wanted.T)
    changes = np.linalg.svd(np.linalg.solve(factor, new), compute_uv=False)
    return factor @ axes @ moves, new, gain, bool(changes.min() > 0.5 and changes.max() < 2)


def _factor(covariance: Array, narrowest: float = 1e-9) -> Array:
    variances, axes = np.linalg.eigh(covariance)
    spreads = np.sqrt(variances.clip(narrowest**2, None)).clip(None, _WIDEST)
    return axes * spreads.clip(1e-6 * spreads.max(), None)


def quadratic(
    problem: Problem, offsets: Array, covariance: Array, surface: Surface
) -> tuple[Array, Array]:
    """The gradient and minus the Hessian at the centre, from estimates at ``offsets``, (m, p).

    An estimate weighs less the farther it lies, by ``covariance``, and the lower it is, since the
    quadratic's own error grows with both.
    """
    slope, bend = np.zeros(len(covariance)), np.zeros(covariance.shape)
    noise = surface["variance"] / len(problem.series) + 1e-3
    for numbers, values in zip(problem.of_series, surface["values"].T, strict=True):
        if not (k := numbers.size) or not (kept := np.isfinite(values)).any():
            continue
        block = np.ix_(numbers, numbers)
        whiten = np.linalg.inv(_factor(covariance[block], narrowest=1e-12))
        x, y = offsets[kept][:, numbers] @ whiten.T, values[kept]
        drop = np.quantile(y, 0.9) - y
        misfit = 0.08 * math.sqrt(k) * np.mean(x * x, axis=1) ** 1.5
        misfit += 0.2 * (drop - 2 - k - 3 * math.sqrt(noise)).clip(0, None)
        rows, columns = np.triu_indices(k)
        terms = np.hstack([np.ones((len(x), 1)), x, x[:, rows] * x[:, columns]])
        weights = 1 / np.sqrt(noise + misfit**2)
        fitted = np.linalg.lstsq(terms * weights[:, None], -drop * weights, rcond=1e-12)[0]
        upper = np.zeros((k, k))
        upper[rows, columns] = fitted[k + 1 :]
        slope[numbers] += whiten.T @ fitted[1 : k + 1]
        bend[block] -= whiten.T @ (upper + upper.T) @ whiten
    return slope, bend

"""Recognises a normal law, however it is written."""

from typing import Any

import numpy as np

from smckit._base._protocols import Array
from smckit._smoothing._kalman._probes import FAR, Watched, probes
from smckit.distributions import Dirac, Independent, Joint, MultivariateNormal, Normal
from smckit.distributions._scipy import FrozenUnivariate, as_distribution

Moments = tuple[Array, Array]


def gaussian_moments(law: Any) -> Moments | None:
    """The mean and the covariance of a normal law, or None for any other law.

    The mean has shape (d, n) or (d, 1). The covariance has shape (d, d), or (d, d, n) if it differs
    among the particles. A `Dirac` is normal, and so are an `Independent` of normal parts and a
    `Joint` whose second part is normal about an affine function of its first.
    """
    if _is(law, Normal) or _is(law, Dirac):
        return _diagonal(*law.moments())
    if _is(law, MultivariateNormal):
        return law.moments()[0], _collapsed(np.array(law.cov, np.float64, ndmin=2))
    if _is(law, Independent):
        parts = [moments for part in law.parts if (moments := gaussian_moments(part)) is not None]
        return _side_by_side(parts) if len(parts) == len(law.parts) else None
    if _is(law, Joint):
        return _joint(law)
    if isinstance(law, FrozenUnivariate) and law.family == "norm":
        return _diagonal(*map(np.atleast_1d, law.moments()))
    adapted = as_distribution(law)
    return None if adapted is law else gaussian_moments(adapted)


def _is(law: Any, kind: Any) -> bool:
    """A subclass counts unless it draws or scores in its own way."""
    own = type(law)
    return own is kind or (
        isinstance(law, kind) and own.sample is kind.sample and own.logpdf is kind.logpdf
    )


def _diagonal(mean: Array, variance: Array) -> Moments:
    mean = np.asarray(mean if mean.ndim == 2 else mean[None], np.float64)
    if variance.size == 1 == len(mean):
        return mean, variance.reshape(1, 1)
    variance = np.atleast_2d(variance)
    d = max(len(mean), len(variance))
    mean = mean if len(mean) == d else np.repeat(mean, d, axis=0)
    variance = _collapsed(variance[:, None])
    return mean, np.eye(d) * variance if variance.ndim == 2 else np.eye(d)[:, :, None] * variance


def _collapsed(cov: Array) -> Array:
    return cov[:, :, 0] if cov.ndim == 3 and (cov == cov[:, :, :1]).all() else cov


def _side_by_side(parts: list[Moments]) -> Moments:
    d, n = sum(len(mean) for mean, _ in parts), max(mean.shape[1] for mean, _ in parts)
    depth = max(cov.shape[2] if cov.ndim == 3 else 1 for _, cov in parts)
    means, covs, first = np.empty((d, n)), np.zeros((d, d, depth)), 0
    for mean, cov in parts:
        rows = slice(first, first := first + len(mean))
        means[rows], covs[rows, rows] = mean, cov if cov.ndim == 3 else cov[:, :, None]
    return means, covs[:, :, 0] if depth == 1 else covs


def _joint(law: Joint) -> Moments | None:
    head = gaussian_moments(law.first)
    if head is None:
        return None
    centre, d = head[0], len(head[0])
    flat = d == 1 and not isinstance(law.first, MultivariateNormal | Independent | Joint)

    def rest(value: Array) -> Moments | None:
        with np.errstate(all="ignore"):
            return gaussian_moments(law.then((value[0] if flat else value).view(Watched)))

    tail = rest(centre)
    if tail is None:
        return None
    mean, apart = _side_by_side([head, tail])
    n = max(mean.shape[1], np.atleast_3d(apart).shape[2])
    centre = np.broadcast_to(centre, (d, n))
    ends = [rest(centre + FAR * axis[:, None]) for axis in np.eye(d)]
    slopes = np.zeros((len(tail[0]), d, n))
    for column, end in enumerate(ends):
        if end is None:
            return None
        slopes[:, column] = (end[0] - tail[0]) / FAR
    # With one particle the trials can lie side by side, and with more each makes its own.
    offsets = probes(d)[:, d + 1 :]
    turns = range(0, offsets.shape[1], n) if n > 1 else [0]
    for turn in turns:
        offset = offsets.take(np.arange(turn, turn + n), axis=1, mode="wrap") if n > 1 else offsets
        found, change = rest(centre + offset), (slopes * offset).sum(axis=1)
        size = abs(tail[0]) + (abs(slopes) * (abs(offset) + abs(centre))).sum(axis=1)
        if found is None or not np.array_equal(found[1], tail[1]):
            return None
        if not (abs(found[0] - tail[0] - change) <= 1e-11 * size + 1e-9).all():
            return None
    mixing = np.repeat(np.eye(len(mean))[:, :, None], n, axis=2)
    mixing[d:, :d] = slopes
    apart = np.broadcast_to(np.atleast_3d(apart), mixing.shape)
    return mean, _collapsed(np.einsum("ijn,jkn,lkn->iln", mixing, apart, mixing))

"""The Kalman update in square-root form, and the filter and smoother that repeat it.

For x = mean + root u and y = design x + noise_root v, with u and v standard normal, plane rotations
of the columns turn the left array into the right one (Morf and Kailath's array algorithm):

    [noise_root   design root]        [spread   0   ]
    [0            identity   ]   ->   [cross    rest]

Then y's surprise is ``spread`` e, and u = ``cross`` e + ``rest`` w, with e and w standard normal. A
prediction is the ``spread`` of a transition, so this one update serves both halves of a step. No
covariance can turn indefinite, and any may be singular: a component of y that the earlier ones
determine gets a column of zeros.

The smoother runs backwards over u, through ``cross`` and ``rest``, which never magnify. Rauch, Tung
and Striebel's gains do, without bound, where the filter becomes certain, as an ARMA model's does.
"""

import math

import numpy as np

from smckit._base._protocols import Array
from smckit._kernels.compiler import kernel, shared

_ROUNDING = 1e-11  # a standard deviation this small, beside what it was made from, is zero
_LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)


@shared
def _cholesky(cov: Array) -> Array:
    """A lower triangular root, with a column of zeros for each direction of no variance."""
    root = np.zeros(cov.shape)
    for j in range(len(cov)):
        for i in range(j, len(cov)):
            rest = cov[i, j]
            for m in range(j):
                rest -= root[i, m] * root[j, m]
            if i == j and rest <= 1e-13 * cov[j, j]:
                break
            root[i, j] = math.sqrt(rest) if i == j else rest / root[j, j]
    return root


@shared
def _length(array: Array, row: int, first: int) -> float:
    squares = 0.0
    for j in range(first, array.shape[1]):
        squares += array[row, j] * array[row, j]
    return math.sqrt(squares)


@shared
def _block(array: Array, top: int, left: int, height: int, width: int) -> Array:
    block = np.empty((height, width))
    for i in range(height):
        for j in range(width):
            block[i, j] = array[top + i, left + j]
    return block


@shared
def _put(target: Array, array: Array, top: int, left: int) -> None:
    for i in range(target.shape[0]):
        for j in range(target.shape[1]):
            target[i, j] = array[top + i, left + j]


@shared
def _product(left: Array, right: Array) -> Array:
    product = np.zeros((len(left), right.shape[1]))
    for i in range(len(left)):
        for m in range(len(right)):
            for j in range(right.shape[1]):
                product[i, j] += left[i, m] * right[m, j]
    return product


@shared
def _update(root: Array, design: Array, noise: Array) -> Array:
    """The right-hand array, for a ``root`` of shape (d, any) and a covariance ``noise``."""
    k, width = len(design), root.shape[1]
    array, noise_root, seen = (
        np.zeros((k + width, k + width)),
        _cholesky(noise),
        _product(design, root),
    )
    for j in range(width):
        array[k + j, k + j] = 1.0
    for i in range(k):
        for j in range(i + 1):
            array[i, j] = noise_root[i, j]
        for j in range(width):
            array[i, k + j] = seen[i, j]
    for i in range(k):
        if array[i, i] == 0:
            size = 0.0
            for m in range(len(root)):
                size += abs(design[i, m]) * _length(root, m, 0)
            if _length(array, i, k) <= _ROUNDING * size:
                continue
        for j in range(k, k + width):
            if array[i, j] != 0:
                length = math.hypot(array[i, i], array[i, j])
                cos, sin = array[i, i] / length, array[i, j] / length
                for m in range(i, k + width):
                    left, right = array[m, i], array[m, j]
                    array[m, i], array[m, j] = cos * left + sin * right, cos * right - sin * left
    return array


@shared
def _posterior(root: Array, rest: Array, noise: Array) -> Array:
    """A root of x's covariance given y. What an exact observation settles has none at all."""
    posterior, noise_root, exact = _product(root, rest), _cholesky(noise), False
    for i in range(len(noise)):
        exact |= noise_root[i, i] == 0
    for m in range(len(root) if exact else 0):
        if _length(posterior, m, 0) <= _ROUNDING * _length(root, m, 0):
            for j in range(posterior.shape[1]):
                posterior[m, j] = 0.0
    return posterior


@shared
def _explain(array: Array, surprises: Array) -> Array:
    """The mean of u, for each column of ``surprises``.

    Those become e, but for a determined component, which keeps its misfit.
    """
    k = len(surprises)
    for i in range(k):
        for j in range(surprises.shape[1] if array[i, i] > 0 else 0):
            surprises[i, j] /= array[i, i]
            for m in range(i + 1, k):
                surprises[m, j] -= array[m, i] * surprises[i, j]
    return _product(_block(array, k, 0, len(array) - k, k), surprises)


@shared
def _identity(d: int) -> Array:
    matrix = np.zeros((d, d))
    for i in range(d):
        matrix[i, i] = 1.0
    return matrix


@kernel("f8[:,:,:], f8[:,:], f8[:,:], out f8[:,:,:], out f8[:,:,:], out f8[:,:,:]")
def update(
    covs: Array, design: Array, noise: Array, gains: Array, posteriors: Array, spreads: Array
) -> None:
    """For each of a stack of covariances: the gain, and roots of the two new covariances."""
    k, d = design.shape
    own_design, own_noise = _block(design, 0, 0, k, d), _block(noise, 0, 0, k, k)
    for n in range(len(covs)):
        root = _cholesky(_block(covs[n], 0, 0, d, d))
        array = _update(root, own_design, own_noise)
        _put(gains[n], _product(root, _explain(array, _identity(k))), 0, 0)
        _put(posteriors[n], _posterior(root, _block(array, k, k, d, d), own_noise), 0, 0)
        _put(spreads[n], array, 0, 0)


@kernel("f8[:,:,:], i8[:], f8[:,:,:], i8[:], f8[:,:], out f8[:,:,:], out f8[:,:,:,:], out f8[:]")
def forward(
    moves: Array,
    move_of: Array,
    sensors: Array,
    sensor_of: Array,
    y: Array,
    means: Array,
    roots: Array,
    log_predictive: Array,
) -> int:
    """Filter ``y``. Returns the first row that is impossible, or -1.

    A move or a sensor is ``[matrix, offset, noise]`` side by side. The first move, whose matrix is
    zero, is the initial law. ``log_predictive`` starts at zero. ``means`` and ``roots`` get the
    predictions at 0 and the filter at 1. The rest is for the way back: given all the data, the u of
    row t − 1 is ``means[2, t] + roots[2, t] @ u + roots[3, t] @ w``, where u is row t's.
    """
    d, k = means.shape[2], y.shape[1]
    mean, root, seen = np.zeros(d), np.zeros((d, d)), np.empty(k, np.int64)
    for t in range(len(y)):
        move = moves[move_of[t]]
        moved = _update(root, _block(move, 0, 0, d, d), _block(move, 0, d + 1, d, d))
        root, cross = _block(moved, 0, 0, d, d), _block(moved, d, 0, d, d)
        for i in range(d):
            means[0, t, i] = move[i, d]
            for m in range(d):
                means[0, t, i] += move[i, m] * mean[m]
        count = 0
        for i in range(k):
            if y[t, i] == y[t, i]:
                seen[count] = i
                count += 1
        design, noise = np.empty((count, d)), np.empty((count, count))
        surprise, sizes = np.empty((count, 1)), np.empty(count)
        for i in range(count):
            sensor = sensors[sensor_of[t], seen[i]]
            surprise[i, 0] = y[t, seen[i]] - sensor[d]
            sizes[i] = abs(y[t, seen[i]]) + abs(sensor[d])
            for m in range(d):
                design[i, m] = sensor[m]
                surprise[i, 0] -= sensor[m] * means[0, t, m]
                sizes[i] += abs(sensor[m]) * (abs(means[0, t, m]) + _length(root, m, 0))
            for j in range(count):
                noise[i, j] = sensor[d + 1 + seen[j]]
        array = _update(root, design, noise)
        explained, rest = _explain(array, surprise), _block(array, count, count, d, d)
        for i in range(count):
            if array[i, i] > 0:
                half_square = 0.5 * surprise[i, 0] * surprise[i, 0]
                log_predictive[t] -= half_square + math.log(array[i, i]) + _LOG_SQRT_2PI
            elif abs(surprise[i, 0]) > 1e-9 * sizes[i]:
                return t
        shift, back = _product(root, explained), _product(cross, explained)
        for i in range(d):
            mean[i] = means[1, t, i] = means[0, t, i] + shift[i, 0]
            means[2, t, i] = back[i, 0]
        _put(roots[0, t], root, 0, 0)
        root = _posterior(root, rest, noise)
        _put(roots[1, t], root, 0, 0)
        _put(roots[2, t], _product(cross, rest), 0, 0)
        _put(roots[3, t], moved, d, d)
    return -1


@kernel("f8[:,:,:], f8[:,:,:,:], out f8[:,:], out f8[:,:,:]")
def backward(means: Array, roots: Array, smoothed_means: Array, smoothed_roots: Array) -> None:
    """The smoother, from the results of `forward`."""
    n_steps, d = smoothed_means.shape
    mean, root, both = np.zeros((d, 1)), _identity(d), np.empty((d, 2 * d))  # of u
    for t in range(n_steps - 1, -1, -1):
        scale, link = _block(roots[1, t], 0, 0, d, d), _block(roots[2, t], 0, 0, d, d)
        _put(smoothed_roots[t], _product(scale, root), 0, 0)
        shift, mean, carried = _product(scale, mean), _product(link, mean), _product(link, root)
        for i in range(d):
            smoothed_means[t, i] = means[1, t, i] + shift[i, 0]
            mean[i, 0] += means[2, t, i]
            for j in range(d):
                both[i, j], both[i, d + j] = carried[i, j], roots[3, t, i, j]
        _put(root, _update(both, _identity(d), np.zeros((d, d))), 0, 0)


@kernel("f8[:,:], f8[:,:], f8[:,:]")
def is_affine(x: Array, values: Array, link: Array) -> bool:
    """Whether ``values`` are matrix × x + offset, to rounding or to a millionth of the noise."""
    d = len(x)
    for p in range(x.shape[1]):
        largest = 0.0
        for m in range(d):
            largest = max(largest, abs(x[m, p]))
        for i in range(len(values)):
            expected, slope = link[i, d], 1e-4
            for m in range(d):
                expected += link[i, m] * x[m, p]
                slope += abs(link[i, m])
            rounding = 1e-11 * (slope * largest + abs(link[i, d])) + 1e-9
            allowed = rounding + 1e-6 * math.sqrt(link[i, d + 1 + i])
            if not abs(values[i, p] - expected) <= allowed < math.inf:
                return False
    return True

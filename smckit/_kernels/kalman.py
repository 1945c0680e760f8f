"""The Kalman update in square-root form, and the filter and smoother that repeat it.

For x = mean + root u and y = design x + noise_root v, with u and v standard normal, plane rotations
of the columns turn the left array into the right one (Morf and Kailath's array algorithm):

    [noise_root   design root]        [spread   0        ]
    [0            root       ]   ->   [cross    posterior]

``spread`` is a triangular root of y's covariance, ``posterior`` a root of x's given y, and the gain
is ``cross`` over ``spread``. A prediction is the ``spread`` of a transition, and a smoother's step
conditions on the next state, so this one update does all three. No covariance can turn indefinite,
and any may be singular: a component of y that the earlier ones determine gets a column of zeros.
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
def _update(root: Array, design: Array, noise: Array) -> Array:
    """The right-hand array, for a ``root`` of shape (d, any) and a covariance ``noise``."""
    k, (d, width) = len(design), root.shape
    array, sizes = np.zeros((k + d, k + width)), np.zeros(k)
    noise_root, exact = _cholesky(noise), False
    for i in range(k):
        for j in range(i + 1):
            array[i, j] = noise_root[i, j]
    for m in range(d):
        length = _length(root, m, 0)
        for j in range(width):
            array[k + m, k + j] = root[m, j]
        for i in range(k):
            sizes[i] += abs(design[i, m]) * length
            for j in range(width):
                array[i, k + j] += design[i, m] * root[m, j]
    for i in range(k):
        if array[i, i] == 0:
            exact = True
            if _length(array, i, k) <= _ROUNDING * sizes[i]:
                continue
        for j in range(k, k + width):
            if array[i, j] != 0:
                length = math.hypot(array[i, i], array[i, j])
                cos, sin = array[i, i] / length, array[i, j] / length
                for m in range(i, k + d):
                    left, right = array[m, i], array[m, j]
                    array[m, i], array[m, j] = cos * left + sin * right, cos * right - sin * left
    for m in range(d if exact else 0):
        if _length(array, k + m, k) <= _ROUNDING * _length(root, m, 0):
            for j in range(k, k + width):
                array[k + m, j] = 0.0
    return array


@shared
def _condition(array: Array, surprise: Array, shift: Array) -> None:
    """Add gain × surprise to ``shift``.

    ``surprise`` is left in standard units, but for a determined component, which keeps its misfit.
    """
    k = len(surprise)
    for i in range(k):
        if array[i, i] > 0:
            surprise[i] /= array[i, i]
            for m in range(i + 1, k):
                surprise[m] -= array[m, i] * surprise[i]
            for m in range(len(shift)):
                shift[m] += array[k + m, i] * surprise[i]


@shared
def _carry(array: Array, columns: Array) -> Array:
    """Gain × ``columns``."""
    k, width = columns.shape
    carried = np.empty((len(array) - k, width))
    for j in range(width):
        surprise, shift = np.empty(k), np.zeros(len(carried))
        for i in range(k):
            surprise[i] = columns[i, j]
        _condition(array, surprise, shift)
        for m in range(len(shift)):
            carried[m, j] = shift[m]
    return carried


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
        array = _update(_cholesky(_block(covs[n], 0, 0, d, d)), own_design, own_noise)
        _put(gains[n], _carry(array, _identity(k)), 0, 0)
        _put(posteriors[n], array, k, k)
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

    A move or a sensor is ``[matrix, offset, noise]`` side by side. ``means[0]`` and ``roots[0]``
    get the predictions, and ``means[1]`` and ``roots[1]`` the filter. ``log_predictive`` starts at
    zero. The first move, whose matrix is zero, is the initial law.
    """
    d, k = means.shape[2], y.shape[1]
    mean, root, seen = np.zeros(d), np.zeros((d, d)), np.empty(k, np.int64)
    for t in range(len(y)):
        move = moves[move_of[t]]
        array = _update(root, _block(move, 0, 0, d, d), _block(move, 0, d + 1, d, d))
        _put(root, array, 0, 0)
        _put(roots[0, t], root, 0, 0)
        for i in range(d):
            means[0, t, i] = move[i, d]
            for m in range(d):
                means[0, t, i] += move[i, m] * mean[m]
        for i in range(d):
            mean[i] = means[0, t, i]
        count = 0
        for i in range(k):
            if y[t, i] == y[t, i]:
                seen[count] = i
                count += 1
        if count:
            sensor = sensors[sensor_of[t]]
            design, noise = np.empty((count, d)), np.empty((count, count))
            surprise, sizes = np.empty(count), np.empty(count)
            for i in range(count):
                row = seen[i]
                surprise[i] = y[t, row] - sensor[row, d]
                sizes[i] = abs(y[t, row]) + abs(sensor[row, d])
                for m in range(d):
                    design[i, m] = sensor[row, m]
                    surprise[i] -= design[i, m] * mean[m]
                    sizes[i] += abs(design[i, m]) * (abs(mean[m]) + _length(root, m, 0))
                for j in range(count):
                    noise[i, j] = sensor[row, d + 1 + seen[j]]
            array = _update(root, design, noise)
            _condition(array, surprise, mean)
            _put(root, array, count, count)
            for i in range(count):
                if array[i, i] > 0:
                    half_square = 0.5 * surprise[i] * surprise[i]
                    log_predictive[t] -= half_square + math.log(array[i, i]) + _LOG_SQRT_2PI
                elif abs(surprise[i]) > 1e-9 * sizes[i]:
                    return t
        _put(roots[1, t], root, 0, 0)
        for i in range(d):
            means[1, t, i] = mean[i]
    return -1


@kernel(
    "f8[:,:,:], i8[:], f8[:,:,:], f8[:,:,:], out f8[:,:], out f8[:,:,:], out f8[:,:,:], "
    "out f8[:,:,:]"
)
def backward(
    moves: Array,
    move_of: Array,
    means: Array,
    filtered_roots: Array,
    shifts: Array,
    roots: Array,
    gains: Array,
    rests: Array,
) -> None:
    """Rauch, Tung and Striebel's smoother. All four results start at zero.

    ``shifts`` are the smoothed means less the filtered ones. Given the next state, a state's
    deviation from its smoothed mean is ``gains`` × the next one's + ``rests`` × standard normals.
    """
    n_steps, d = shifts.shape
    _put(roots[-1], filtered_roots[-1], 0, 0)
    _put(rests[-1], filtered_roots[-1], 0, 0)
    surprise, both = np.empty(d), np.empty((d, 2 * d))
    for t in range(n_steps - 2, -1, -1):
        move = moves[move_of[t + 1]]
        array = _update(
            _block(filtered_roots[t], 0, 0, d, d),
            _block(move, 0, 0, d, d),
            _block(move, 0, d + 1, d, d),
        )
        for i in range(d):
            surprise[i] = (means[1, t + 1, i] - means[0, t + 1, i]) + shifts[t + 1, i]
        _condition(array, surprise, shifts[t])
        _put(gains[t], _carry(array, _identity(d)), 0, 0)
        _put(rests[t], array, d, d)
        carried = _carry(array, roots[t + 1])
        for i in range(d):
            for j in range(d):
                both[i, j], both[i, d + j] = carried[i, j], rests[t, i, j]
        _put(roots[t], _update(both, _identity(d), np.zeros((d, d))), 0, 0)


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

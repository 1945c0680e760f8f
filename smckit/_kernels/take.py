"""Picking particles by index."""

import numpy as np

from smckit._base._protocols import Array
from smckit._kernels.compiler import kernel

_INT32, _FLOAT64 = np.dtype(np.int32), np.dtype(np.float64)


def take(particles: Array, indices: Array) -> Array:
    """``particles[..., indices]``, for int32 indices known to be in range."""
    shape, dtype = particles.shape, particles.dtype
    out = np.empty(indices.size if len(shape) == 1 else (*shape[:-1], indices.size), dtype)
    if dtype == _INT32:
        gather_4(particles, indices, out)
    elif dtype == _FLOAT64:
        gather_8(particles.ravel(), shape[-1], indices, out.ravel())
    else:
        out = take(particles.view(np.float64), indices).view(particles.dtype)
    return out


@kernel("f8[:], i8, i4[:], out f8[:]")
def gather_8(source: Array, n: int, indices: Array, out: Array) -> None:
    """``source[..., indices]``, for items of eight bytes, in flattened rows of length n."""
    for row in range(source.size // n):
        line, target = source[row * n :], out[row * indices.size :]
        for j in range(indices.size):
            target[j] = line[np.uint32(indices[j])]


@kernel("i4[:], i4[:], out i4[:]")
def gather_4(source: Array, indices: Array, out: Array) -> None:
    """``source[indices]``, for items of four bytes."""
    for j in range(indices.size):
        out[j] = source[np.uint32(indices[j])]

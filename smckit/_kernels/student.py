"""Student's t in d dimensions, for the laws that a pilot fits."""

import math

import numpy as np

from smckit._base._protocols import Array
from smckit._kernels.compiler import kernel
from smckit._kernels.elementary import log, log_of_normal
from smckit._kernels.random import fill_normal, make_key, uniform


@kernel("f8, f8, i8, out f8[:,:]")
def draw_student(seed: float, second_seed: float, df: int, out: Array) -> None:
    """Fill each column with a standard t draw. ``df`` is a multiple of 8."""
    fill_normal(make_key(seed), out.reshape(-1))
    key, n = make_key(second_seed), out.shape[1]
    halves, products = np.zeros(n), np.empty(n)  # half a chi-square is a sum of exponentials
    for part in range(df // 8):
        for i in range(n):
            at = 4 * (part * n + i)
            first, second = uniform(key, at), uniform(key, at + 1)
            products[i] = first * second * uniform(key, at + 2) * uniform(key, at + 3)
        for i in range(n):
            halves[i] -= log_of_normal(products[i], 0.0)
    for k in range(out.shape[0]):
        row = out[k]
        for i in range(n):
            row[i] *= math.sqrt(0.5 * df / halves[i])


@kernel("f8[:,:], f8[:,:], f8, f8")
def student_logpdf(centred: Array, whiten: Array, df: float, constant: float) -> Array:
    """The log density of each column, given the lower triangular inverse of the scale's factor."""
    d, n = centred.shape
    squares, white = np.zeros(n), np.empty(n)
    for k in range(d):
        white[:] = 0.0
        for j in range(k + 1):
            row, factor = centred[j], whiten[k, j]
            for i in range(n):
                white[i] += factor * row[i]
        for i in range(n):
            squares[i] += white[i] * white[i]
    for i in range(n):
        squares[i] = constant - 0.5 * (df + d) * log(1.0 + squares[i] / df)
    return squares

"""More elementary functions, built on the kernels' ``exp`` and ``log`` so that they vectorise."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from smckit._kernels.compiler import inline
from smckit._kernels.elementary import exp, log


@intrinsic
def select(_context: Any, condition: Any, first: Any, second: Any) -> Any:
    """``first if condition else second``, with no branch for numba to analyse."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.select(*arguments)

    return types.float64(types.boolean, types.float64, types.float64), generate


@inline
def log1p(x: float) -> float:
    """log(1 + x). The second term gives back what rounding took from the sum."""
    total = 1.0 + x
    lost = (x - (total - 1.0)) / total
    return log(total) + select(abs(lost) < 1.0, lost, 0.0)


@inline
def expm1(x: float) -> float:
    """exp(x) - 1. Near zero, the rounding of exp(x) cancels in the ratio."""
    grown = exp(x)
    near = select(grown == 1.0, x, (grown - 1.0) * x / log(grown))
    return select(abs(x) < 1.0, near, grown - 1.0)


@inline
def tanh(x: float) -> float:
    """The hyperbolic tangent."""
    fall = expm1(-2.0 * abs(x))
    return math.copysign(fall / (fall + 2.0), x)


@inline
def logaddexp(a: float, b: float) -> float:
    """log(exp(a) + exp(b))."""
    return select(a > b, a, b) + log1p(exp(select(a == b, 0.0, -abs(a - b))))


@inline
def power(base: float, exponent: float) -> float:
    """``np.power``. A whole power of a whole number is exact up to about 10¹³."""
    size = select((exponent == 0.0) | (abs(base) == 1.0), 1.0, exp(exponent * log(abs(base))))
    whole = exponent == np.floor(exponent)
    size = select(whole & (exponent > 0.0) & (base == np.floor(base)), np.rint(size), size)
    odd = whole & (exponent != 2.0 * np.floor(0.5 * exponent))
    size = select(odd, math.copysign(size, base), size)
    return select((base < 0.0) & (base > -math.inf) & (not whole), math.nan, size)

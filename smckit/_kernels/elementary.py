"""Elementary functions as inlined polynomials.

numba's own ``exp`` and ``log`` are scalar calls, and one of them stops a loop from vectorising.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from smckit._kernels.compiler import inline

# ln 2 in two parts; the first has few enough bits to be multiplied exactly by an exponent.
_LN2_HIGH = math.ldexp(round(math.ldexp(math.log(2), 32)), -32)
_LN2_LOW = -4.2009150726810846e-11
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_SMALLEST_NORMAL = float(np.finfo(np.float64).tiny)

# Taylor coefficients, highest power first.
_EXP = tuple(1 / math.factorial(k) for k in range(13, -1, -1))
_ATANH = tuple(2 / k for k in range(21, 1, -2))
_SIN = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(7, -1, -1))
_COS = tuple((-1) ** k / math.factorial(2 * k) for k in range(8, -1, -1))


def _bit_cast(source: Any, target: Any) -> Any:
    def cast(_context: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), generate

    return intrinsic(cast)


to_bits = _bit_cast(types.float64, types.int64)
from_bits = _bit_cast(types.int64, types.float64)


@inline
def _polynomial(x: float, coefficients: tuple[float, ...]) -> float:
    total = coefficients[0]
    for k in range(1, len(coefficients)):
        total = total * x + coefficients[k]
    return total


@inline
def exp(x: float) -> float:
    """e to the power x."""
    x = -746.0 if x < -746.0 else x
    x = 710.0 if x > 710.0 else x
    shifted = x * (1 / math.log(2)) + _ROUNDER
    nearest = shifted - _ROUNDER
    remainder = (x - nearest * _LN2_HIGH) - nearest * _LN2_LOW
    # Two factors, so that results which are subnormal or overflow come out right.
    exponent = to_bits(shifted) - _ROUNDER_BITS
    half = exponent >> 1
    first, second = from_bits((half + 1023) << 52), from_bits((exponent - half + 1023) << 52)
    return _polynomial(remainder, _EXP) * first * second


@inline
def log_of_normal(x: float, extra_exponent: float) -> float:
    """The logarithm of x * 2**extra_exponent, for x positive, finite and not subnormal."""
    bits = to_bits(x)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    f = from_bits(bits - (exponent << 52)) - 1.0
    power = (from_bits(exponent + _ROUNDER_BITS) - _ROUNDER) + extra_exponent
    s = f / (2.0 + f)
    series = s * s * _polynomial(s * s, _ATANH)
    return power * _LN2_HIGH + (f - (s * (f - series) - power * _LN2_LOW))


@inline
def log(x: float) -> float:
    """The natural logarithm."""
    subnormal = x < _SMALLEST_NORMAL
    value = log_of_normal(x * 2.0**54 if subnormal else x, -54.0 if subnormal else 0.0)
    value = value if x < math.inf else x
    value = -math.inf if x == 0.0 else value
    return math.nan if x < 0.0 else value


@inline
def sin_cos_small(angle: float) -> tuple[float, float]:
    """Sine and cosine of an angle within ±π/4."""
    square = angle * angle
    return angle * _polynomial(square, _SIN), _polynomial(square, _COS)

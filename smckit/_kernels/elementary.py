"""Elementary functions as inlined polynomials.

numba's own ``exp`` and ``log`` are scalar calls, and one of them stops a loop from vectorising.
None of these branches, so that `vector.maths` can run them on whole vectors too.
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
ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_ROUNDER_BITS = int(np.float64(ROUNDER).view(np.int64))
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_SMALLEST_NORMAL = float(np.finfo(np.float64).tiny)

# Chebyshev fits, lowest power first, of what is left after the leading terms:
# (exp(r) - 1 - r) / r² for |r| < ln 2 / 2; (2 atanh(s) - 2 s) / s³ in s², for |s| < 3 - 2√2;
# (sin(a) - a) / a³ and (cos(a) - 1) / a² in a², for |a| < π / 4.
# fmt: off
_EXP = (0.5000000000000001, 0.16666666666666669, 0.04166666666662413, 0.008333333333330062,
        0.0013888888917213717, 0.00019841269863053618, 2.4801521295954376e-05,
        2.7557268459997064e-06, 2.7620088445409746e-07, 2.510038549551032e-08)
ATANH = (0.666666666666667, 0.39999999999899444, 0.2857142862600327, 0.22222211130259878,
         0.18182889455674947, 0.15331710618210773, 0.14616585424888623)
_SIN = (-0.16666666666666666, 0.008333333333330948, -0.00019841269836758574,
        2.755731610255244e-06, -2.5051131845003624e-08, 1.5918129294866608e-10)
_COS = (-0.5, 0.04166666666666664, -0.0013888888888880775, 2.480158729369346e-05,
        -2.7557315566341895e-07, 2.0875886738047052e-09, -1.1367998654022494e-11)
# fmt: on


def _bit_cast(source: Any, target: Any) -> Any:
    def cast(_context: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), generate

    return intrinsic(cast)


to_bits = _bit_cast(types.float64, types.int64)
from_bits = _bit_cast(types.int64, types.float64)


@intrinsic
def select(_context: Any, condition: Any, first: Any, second: Any) -> Any:
    """``first if condition else second``, for real numbers."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.select(*arguments)

    return types.float64(types.boolean, types.float64, types.float64), generate


@inline
def polynomial(x: float, coefficients: tuple[float, ...]) -> float:
    """Horner's rule on the even and the odd powers apart, so that the two chains overlap."""
    last, square = len(coefficients) - 1, x * x
    upper, lower = coefficients[last], coefficients[last - 1]
    for k in range(2, last + 1):
        upper, lower = lower, upper * square + coefficients[last - k]
    return upper * x + lower


@inline
def exp_parts(x: float) -> tuple[float, float, float]:
    """A small s and two powers of 2, whose product with 1 + s is exp(x).

    There are two so that results which are subnormal or overflow come out right.
    """
    x = select(x < -746.0, -746.0, x)
    x = select(x > 710.0, 710.0, x)
    shifted = x * (1 / math.log(2)) + (ROUNDER + 2046)
    nearest = shifted - (ROUNDER + 2046)
    remainder = (x - nearest * _LN2_HIGH) - nearest * _LN2_LOW
    exponents = to_bits(shifted)  # the low bits hold the sum of the two, with their biases
    half = np.int64(np.uint64(exponents) >> np.uint64(1))
    series = remainder + remainder * remainder * polynomial(remainder, _EXP)
    return series, from_bits(half << 52), from_bits((exponents - half) << 52)


@inline
def exp(x: float) -> float:
    """e to the power x."""
    series, first, second = exp_parts(x)
    return (first + first * series) * second


@inline
def exp_of_weight(x: float) -> float:
    """A quicker `exp`, good to 13 digits. It is 0 below about -708, and stops rising at 709."""
    x = select(x < -709.0, -709.0, x)
    x = select(x > 709.0, 709.0, x)
    shifted = x * (1 / math.log(2)) + (ROUNDER + 1023)
    remainder = x - (shifted - (ROUNDER + 1023)) * math.log(2)
    series = remainder + remainder * remainder * polynomial(remainder, _EXP)
    return (1.0 + series) * from_bits(to_bits(shifted) << 52)


@inline
def log_of_normal(x: float, extra_exponent: float) -> float:
    """The logarithm of x * 2**extra_exponent, for x positive, finite and not subnormal."""
    # The exponent keeps its bias, since AVX2 cannot shift a signed 64-bit integer.
    bits = to_bits(x) + ((1023 << 52) - _SQRT_HALF_BITS)
    f = from_bits((bits & ((1 << 52) - 1)) + _SQRT_HALF_BITS) - 1.0
    biased = np.int64(np.uint64(bits) >> np.uint64(52))
    power = (from_bits(biased | _ROUNDER_BITS) - (ROUNDER + 1023)) + extra_exponent
    s = f / (2.0 + f)
    series = s * s * polynomial(s * s, ATANH)
    return power * _LN2_HIGH + (f - (s * (f - series) - power * _LN2_LOW))


@inline
def log(x: float) -> float:
    """The natural logarithm."""
    subnormal = x < _SMALLEST_NORMAL
    value = log_of_normal(select(subnormal, x * 2.0**54, x), select(subnormal, -54.0, 0.0))
    value = select(x < math.inf, value, x)
    value = select(x == 0.0, -math.inf, value)
    return select(x < 0.0, math.nan, value)


@inline
def sin_cos_small(angle: float) -> tuple[float, float]:
    """Sine and cosine of an angle within ±π/4."""
    square = angle * angle
    return angle + angle * square * polynomial(square, _SIN), 1.0 + square * polynomial(
        square, _COS
    )

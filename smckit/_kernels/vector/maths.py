"""Elementary functions of vectors. The polynomials are the kernels' own, run on `Value`s."""

import functools
import math
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from smckit._kernels import elementary
from smckit._kernels.vector import ufuncs
from smckit._kernels.vector.code import REAL, WHOLE, Value, amend, intrinsic, select

sqrt = functools.partial(intrinsic, "sqrt")
floor = functools.partial(intrinsic, "floor")
copysign = functools.partial(intrinsic, "copysign")

# π / 2 in three parts; the first two can be multiplied exactly by a whole number below 2²⁰.
_HALF_PI = (1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21)


def to_bits(x: Value) -> Value:
    """The bits of a real number, as a signed whole number."""
    return x.cast("bitcast", WHOLE)


def from_bits(bits: Value) -> Value:
    """The real number with these bits."""
    return bits.cast("bitcast", REAL)


def _as_whole(x: Any, signed: bool) -> Any:
    return x.with_sign(signed) if isinstance(x, Value) else x


_PRIMITIVES = {
    "select": select,
    "to_bits": to_bits,
    "from_bits": from_bits,
    "math": types.SimpleNamespace(**vars(math) | {"sqrt": sqrt}),
    "np": types.SimpleNamespace(
        int64=functools.partial(_as_whole, signed=True),
        uint64=functools.partial(_as_whole, signed=False),
    ),
}


def lift(helper: Any) -> Callable[..., Any]:
    """One of the kernels' `inline` helpers that has no branch, as a function of values."""
    function, scope = helper.py_func, dict[str, Any]()
    for name in function.__code__.co_names & function.__globals__.keys():
        known = function.__globals__[name]
        if hasattr(known, "py_func"):
            known = lift(known)
        scope[name] = _PRIMITIVES.get(name, int(known) if isinstance(known, np.integer) else known)
    return types.FunctionType(function.__code__, scope)


exp, log = lift(elementary.exp), lift(elementary.log)
log_of_normal, polynomial = lift(elementary.log_of_normal), lift(elementary.polynomial)
_exp_parts, _sin_cos_small = lift(elementary.exp_parts), lift(elementary.sin_cos_small)


def log1p(x: Value) -> Value:
    """log(1 + x). The second term gives back what rounding took from the sum."""
    total = 1.0 + x
    lost = (x - (total - 1.0)) / total
    return select(x == 0.0, x, log(total) + select(abs(lost) < 1.0, lost, 0.0))


def expm1(x: Value) -> Value:
    """exp(x) - 1."""
    series, first, second = _exp_parts(x)
    scale = first * second
    near = select(x == 0.0, x, scale * series + (scale - 1.0))
    return select(x > 700.0, (1.0 + series) * first * second, near)


def tanh(x: Value) -> Value:
    """The hyperbolic tangent."""
    fall = expm1(-2.0 * abs(x))
    return copysign(fall / (fall + 2.0), x)


def logaddexp(a: Value, b: Value) -> Value:
    """log(exp(a) + exp(b))."""
    return select(a > b, a, b) + log1p(exp(select(a == b, 0.0, -abs(a - b))))


def sinusoid(name: str, x: Value) -> Value:
    """The "sin" or the "cos" of x."""
    shifted = x * (2 / math.pi) + elementary.ROUNDER
    turns, rest = shifted - elementary.ROUNDER, x
    for part in _HALF_PI:
        rest = rest - turns * part
    sine, cosine = _sin_cos_small(rest)
    quarter = to_bits(shifted) + (name == "cos")
    size = select((quarter << 63) < 0, cosine, select(rest == 0.0, rest, sine))
    value = from_bits(to_bits(size) ^ ((quarter & 2) << 62))
    return amend(value, abs(x) > 1e6, lambda: ufuncs.call(name, x))


def power(base: Value, exponent: Value) -> Value:
    """``np.power``, and exact wherever that is."""
    base, exponent = base.code.alike(base, exponent, lanes=base.code.lanes)
    value = select(exponent == 2.0, base * base, base)
    root = (exponent == 0.5) & (base > 0.0)
    value = amend(value, root, lambda: sqrt(base), rare=False)
    others = (exponent != 1.0) & (exponent != 2.0) & ~root
    return amend(value, others, lambda: _any_power(base, exponent), rare=False)


def _any_power(base: Value, exponent: Value) -> Value:
    """By way of the logarithm. NumPy takes the edges, and any result that could be exact."""
    logarithm = exponent * log(abs(base))
    size = exp(logarithm)
    odd = exponent != 2.0 * floor(0.5 * exponent)
    whole = exponent == floor(exponent)
    # An exact result has few digits, or else comes from a base and an exponent that have few.
    short = ((to_bits(size) + 2**12) & (2**28 - 2**13)) == 0
    short |= ((to_bits(base) & (2**16 - 1)) == 0) & (16.0 * exponent == floor(16.0 * exponent))
    edge = ~(abs(logarithm) < 100.0) | ((base < 0.0) & ~whole)
    doubtful = (short | edge) & ~((base == 0.0) & (exponent > 0.0))
    value = select(whole & odd, copysign(size, base), size)
    return amend(value, doubtful, lambda: ufuncs.call("power", base, exponent))

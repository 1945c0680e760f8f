"""The operations of a form, by NumPy's and scipy's names, on vectors of particles.

Whole numbers are held as floats. Any ufunc that is not here runs its own C loop.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

from smckit._kernels import counts, variates
from smckit._kernels.elementary import ROUNDER
from smckit._kernels.vector import maths, ufuncs
from smckit._kernels.vector.code import REAL, TRUTH, WHOLE, Row, Value, intrinsic, select, unfused
from smckit._kernels.vector.elementwise import out_of_line

_EXACT = 2.0**53  # floats hold every whole number below this
_LONGEST_CHAIN = 6  # of selections or comparisons; a longer table is fetched from lane by lane

_add, _subtract, _multiply = (functools.partial(unfused, f"f{n}") for n in ("add", "sub", "mul"))
_trunc = functools.partial(intrinsic, "trunc")


def _exact(x: Value) -> Value:
    """A whole number, which has no negative zero; or NaN if a float may have rounded it."""
    return select(abs(x) < _EXACT, x + 0.0, math.nan)


def _to_whole(x: Value) -> Value:
    return select(abs(x) < 2.0**63, x, 0.0).cast("fptosi", WHOLE)


def _bitwise(function: Callable[..., Value], a: Value, b: Value) -> Value:
    value = function(_to_whole(a), _to_whole(b)).cast("sitofp", REAL)
    return select((abs(a) < _EXACT) & (abs(b) < _EXACT), value, math.nan)


def _power_of_two(n: Value) -> Value:
    value = maths.from_bits(maths.to_bits(n + (ROUNDER + 1023)) << 52)
    return select((n >= 0.0) & (n < 64.0), value, math.nan)


def _unless_by_zero(a: Value, b: Value, value: Value) -> Value:
    return select(
        (abs(a) < _EXACT) & (abs(b) < _EXACT), select(b == 0.0, 0.0, value + 0.0), math.nan
    )


# These may differ from NumPy's in their last digits.
ROUNDED: dict[str, Callable[..., Value]] = {
    "exp": maths.exp,
    "expm1": maths.expm1,
    "log": maths.log,
    "log1p": maths.log1p,
    "logaddexp": maths.logaddexp,
    "tanh": maths.tanh,
    "sin": functools.partial(maths.sinusoid, "sin"),
    "cos": functools.partial(maths.sinusoid, "cos"),
    "power": maths.power,
    "float_power": maths.power,
    "expit": lambda x: 1.0 / (1.0 + maths.exp(-x)),
    "xlogy": lambda x, y: select((x == 0.0) & (y == y), 0.0, _multiply(x, maths.log(y))),
    "xlog1py": lambda x, y: select((x == 0.0) & (y == y), 0.0, _multiply(x, maths.log1p(y))),
}
_ARITHMETIC: dict[str, Callable[..., Value]] = {
    "add": _add,
    "subtract": _subtract,
    "multiply": _multiply,
    "divide": operator.truediv,
    "fma": functools.partial(intrinsic, "fmuladd"),
    "reciprocal": lambda x: 1.0 / x,
    "square": lambda x: _multiply(x, x),
    "negative": operator.neg,
    "positive": lambda x: x,
    "absolute": abs,
    "sign": lambda x: select(x > 0.0, 1.0, select(x < 0.0, -1.0, abs(x))),
    "maximum": lambda a, b: select(a != a, a, select(a > b, a, b)),
    "minimum": lambda a, b: select(a != a, a, select(a < b, a, b)),
    "fmax": lambda a, b: select(b != b, a, select(a > b, a, b)),
    "fmin": lambda a, b: select(b != b, a, select(a < b, a, b)),
    **{
        name: functools.partial(intrinsic, name)
        for name in ("sqrt", "fabs", "copysign", "floor", "ceil", "trunc", "rint")
    },
    **dict.fromkeys(["deg2rad", "radians"], lambda x: _multiply(x, math.pi / 180)),
    **dict.fromkeys(["rad2deg", "degrees"], lambda x: _multiply(x, 180 / math.pi)),
    "where": select,
}
_ON_WHOLE_NUMBERS: dict[str, Callable[..., Value]] = {
    "to_int": lambda x: select(abs(x) < 2.0**63, _trunc(x) + 0.0, math.nan),
    "int_exact": _exact,
    "int_floor_divide": lambda a, b: _unless_by_zero(a, b, maths.floor(a / b)),
    "int_remainder": lambda a, b: _unless_by_zero(
        a, b, intrinsic("fma", -maths.floor(a / b), b, a)
    ),
    "int_fmod": lambda a, b: _unless_by_zero(a, b, a - _trunc(a / b) * b),
    "int_power": lambda a, b: select((b >= 0.0) & (a == a), _exact(maths.power(a, b)), math.nan),
    "bitwise_and": functools.partial(_bitwise, operator.and_),
    "bitwise_or": functools.partial(_bitwise, operator.or_),
    "bitwise_xor": functools.partial(_bitwise, operator.xor),
    "invert": lambda x: _exact(_subtract(-x, 1.0)),
    "left_shift": lambda x, n: _exact(x * _power_of_two(n)),
    "right_shift": lambda x, n: maths.floor(_exact(x) / _power_of_two(n)),
}
_TESTS: dict[str, Callable[..., Value]] = {
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "equal": operator.eq,
    "not_equal": operator.ne,
    "isnan": lambda x: x != x,
    "isinf": lambda x: abs(x) == math.inf,
    "isfinite": lambda x: abs(x) < math.inf,
    "signbit": lambda x: maths.to_bits(x) < 0,
}
COMPARISONS = ("less", "less_equal", "greater", "greater_equal", "equal", "not_equal")
_TESTS |= {f"close_{name}": _TESTS[name] for name in COMPARISONS}  # where a tie is possible
_LOGIC: dict[str, Callable[..., Value]] = {
    "logical_and": operator.and_,
    "logical_or": operator.or_,
    "logical_xor": operator.xor,
    "logical_not": operator.invert,
}
_DENSITIES = {function.__name__: function.formula for function in counts.DENSITIES}
INLINE = ROUNDED | _ARITHMETIC | _ON_WHOLE_NUMBERS | _TESTS | _LOGIC | _DENSITIES
LONG = frozenset(ROUNDED | _DENSITIES)

# A last digit decides these, so what they are given is computed just as NumPy computes it.
STEPS = frozenset(["floor", "ceil", "trunc", "to_int", "floor_divide"])
# So it does these, at a tie. That can be ruled out if a continuous draw takes part.
TIES = frozenset(
    ["rint", "remainder", "fmod", "search", "shared_search", *(f"close_{c}" for c in COMPARISONS)]
)
# Drawn for a whole tile, between two passes over it.
SAMPLERS = frozenset(f"draw_{name}" for name in ("normal", *variates.LAWS))
DRAWS = SAMPLERS | {"draw_uniform", "draw_exponential"}
CONTINUOUS_DRAWS = DRAWS - {"draw_binomial", "draw_poisson"}


def supports(name: str) -> bool:
    """Whether a line of a form may have this name."""
    return name in INLINE or name in DRAWS or ufuncs.find(name) is not None


def apply(name: str, operands: list[Value], *, as_numpy: bool, compact: bool) -> Value:
    """The operation's value.

    With ``as_numpy``, even its last digit is NumPy's. With ``compact``, a long one is a call.
    """
    tests = len(operands) if name in _LOGIC else int(name == "where")
    operands = [*map(as_truth, operands[:tests]), *map(as_real, operands[tests:])]
    if name not in INLINE or (as_numpy and name in ROUNDED):
        return ufuncs.call(name, *operands)
    if compact and name in LONG:
        return out_of_line(INLINE[name], *operands)
    return INLINE[name](*operands)


def as_real(x: Value) -> Value:
    """A truth value as 0 or 1."""
    return select(x, 1.0, 0.0) if x.kind == TRUTH else x


def as_truth(x: Value) -> Value:
    """Whether a number is not 0."""
    return x if x.kind == TRUTH else x != 0.0


def lookup(table: Row, size: int, index: Value) -> Value:
    """``table[index]``, where a negative index counts from the end; NaN if it is outside."""
    index = select(index < 0.0, index + size, index)
    inside = (index >= 0.0) & (index < size)
    if size > _LONGEST_CHAIN:
        value: Any = _fetch(table, select(inside, index, 0.0))
    else:
        value = math.nan
        for k in range(size):
            value = select(index >= k, table.load(k), value)
    return select(inside, value, math.nan)


def search(table: Row, size: int, x: Value) -> Value:
    """``np.searchsorted(table, x, side="right")``."""
    below = x.code.spread(x.code.constant(0.0))
    if size <= 4 * _LONGEST_CHAIN:
        below = sum((as_real(table.load(k) <= x) for k in range(size)), below)
    else:
        left = size + 1  # the answer is one of so many, from `below` on
        while left > 1:
            half, left = left // 2, left - left // 2
            below = select(_fetch(table, below + (half - 1)) <= x, below + half, below)
    return select(x != x, size, below)


def _fetch(table: Row, index: Value) -> Value:
    return table[[k.cast("sext", WHOLE) for k in index.cast("fptosi", "i32").split()]]

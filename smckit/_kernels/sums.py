"""Vectorised sums whose order of additions is fixed.

Left to LLVM, the order changes with the number of times that a function is optimised, and so
between the process that compiles a kernel and one that loads it. In a loop that also writes, it
changes with the distance between the arrays in memory.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_REAL, _INDEX = ir.DoubleType(), ir.IntType(32)


class _Term:
    """A number or a vector in LLVM, with the operators that the formulas use."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def __mul__(self, other: "_Term") -> "_Term":
        return _Term(self.builder, self.builder.fmul(self.value, other.value))

    def __sub__(self, other: "_Term") -> "_Term":
        return _Term(self.builder, self.builder.fsub(self.value, other.value))


def _summed(count: int) -> Callable[[Callable[..., Any]], Any]:
    """Turn a formula with ``count`` results into ``function(arrays, n)``, which sums each.

    ``arrays`` is a tuple of contiguous float64 arrays of n entries or more, one for each argument.
    """
    lanes = 16 if count <= 2 else 8  # as many as hide an addition's latency and fit the registers

    def decorate(formula: Callable[..., Any]) -> Any:
        def add(builder: Any, data: list[Any], span: Any, step: int, starts: list[Any]) -> Any:
            kind = starts[0].type
            totals = [cgutils.alloca_once_value(builder, start) for start in starts]
            with cgutils.for_range_slice(builder, *span, span[0].type(step)) as (i, _):
                places = [builder.bitcast(builder.gep(p, [i]), kind.as_pointer()) for p in data]
                terms = formula(*[_Term(builder, builder.load(p, align=8)) for p in places])
                for total, term in zip(totals, terms, strict=True):
                    builder.store(builder.fadd(builder.load(total), term.value), total)
            return [builder.load(total) for total in totals]

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            (arrays, n), kinds = arguments, signature.args[0]
            data = [
                context.make_array(kind)(context, builder, builder.extract_value(arrays, k)).data
                for k, kind in enumerate(kinds)
            ]
            whole, zeros = builder.and_(n, n.type(-lanes)), ir.VectorType(_REAL, lanes)(None)
            vectors = add(builder, data, (n.type(0), whole), lanes, [zeros] * count)
            totals = add(builder, data, (whole, n), 1, [_folded(builder, v) for v in vectors])
            return context.make_tuple(builder, signature.return_type, totals)

        def typed(_context: Any, arrays: Any, n: Any) -> Any:
            assert all(a.dtype == types.float64 and a.layout == "C" for a in arrays)
            return types.UniTuple(types.float64, count)(arrays, types.int64), generate

        return intrinsic(typed)

    return decorate


def _folded(builder: Any, vector: Any) -> Any:
    """The sum of a vector's lanes, by halves."""
    while half := vector.type.count // 2:
        picks = [ir.VectorType(_INDEX, half)(list(range(k, k + half))) for k in (0, half)]
        vector = builder.fadd(*[builder.shuffle_vector(vector, vector, pick) for pick in picks])
    return builder.extract_element(vector, _INDEX(0))


@_summed(2)
def sum_and_dot(x: Any, y: Any) -> Any:
    """Σ x and Σ x y."""
    return x, x * y


@_summed(2)
def even_powers(x: Any) -> Any:
    """Σ x² and Σ x⁴."""
    return x * x, (x * x) * (x * x)


@_summed(4)
def step_products(x: Any, x_before: Any, y: Any, y_before: Any) -> Any:
    """Σ s², Σ s m, Σ m² and Σ m⁴, for the steps s in x and m in y."""
    s, m = x - x_before, y - y_before
    return s * s, s * m, m * m, (m * m) * (m * m)

"""Runs both engines on the same particles, with nothing of the compiler's own probe."""

import numpy as np

from smckit._compiler import Compiler, StateLayout
from smckit._data._series import read_series
from smckit._evaluate._laws import Law, is_missing, observe
from smckit._kernels import programs
from smckit._kernels.tiles import TILE, aligned


class Unprobed:
    """In place of the forms that have passed a probe: all of them."""

    def issuperset(self, keys):
        return True


def rows_of_both(model, x, series):
    """For each row after the first: (compiled, NumPy's) for a move from x, and for x's density.

    The transition must be a point mass. NumPy's result is its error, if it raises one.
    """
    compiler, n = Compiler(model, series), x.shape[-1]
    layout = StateLayout(len(np.atleast_2d(x)), x.ndim == 2, x.dtype.kind == "i")
    tiled, x = np.ascontiguousarray(np.atleast_2d(x), float), x.copy()
    x.setflags(write=False)
    first = stop = 1
    for row in range(1, len(series)):
        if row >= stop:
            first, plan = row, compiler.plan(row, len(series), layout)
            stop = first + (len(plan.rows) if plan.layout == layout else 1)
        start, end, density = plan.rows[row - first]
        step, work = series.step(row), aligned(2 * layout.size * TILE + plan.scratch)
        moved = np.empty_like(tiled)
        programs.move(0.5, plan.calls[start:end], tiled, work, moved)
        expected = attempt(lambda: Law(model, "transition", step, x).sample(None, n, x))  # noqa: B023
        if not isinstance(expected, Exception):
            assert plan.layout.whole == (expected.dtype.kind == "i")
        yield moved.reshape(x.shape), expected
        if plan.layout == layout and not is_missing(step):
            scores = np.empty(n)
            programs.evaluate(plan.calls[density], np.empty((0, 0)), tiled, work, scores)
            yield scores, attempt(lambda: observe(model, x, step)[1])  # noqa: B023


def attempt(function):
    try:
        with np.errstate(all="ignore"):
            return function()
    except Exception as error:
        return error


def assert_same(model, x, y, inputs=None):
    """Both engines give the same numbers, and the compiled one leaves none to NumPy."""
    for found, expected in rows_of_both(model, x, read_series(y, inputs, model=model)):
        if isinstance(expected, Exception):
            raise expected
        np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-12)

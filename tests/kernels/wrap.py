import functools

import numba


@functools.cache
def from_python(helper):
    """An `inline` helper, compiled so that Python can call it."""
    return numba.njit(helper.py_func, error_model="numpy", fastmath={"contract"})

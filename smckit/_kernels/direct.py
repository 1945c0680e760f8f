"""Calls that skip numba's check of the argument types."""

import functools
import operator
from typing import Any

from smckit._kernels.compiler import Kernel


class Direct:
    """A kernel for the filter's inner loop, where the check costs as much as the rest of a call.

    A wrong array corrupts memory instead of raising. So each must be one that the caller made, or
    has made contiguous and checked, with the signature's type and number of axes.
    """

    def __init__(self, kernel: Kernel) -> None:
        self._kernel = kernel

    __call__: Any = property(operator.attrgetter("_entry"))

    @functools.cached_property
    def _entry(self) -> Any:
        compiled = self._kernel.compiled
        if not hasattr(compiled, "get_overload"):  # undocumented; absent under NUMBA_DISABLE_JIT
            return compiled
        return compiled.get_overload(compiled.signatures[0])

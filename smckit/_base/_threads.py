"""Holds BLAS to one thread while smckit runs.

A user's ``F @ x`` can differ in its last bits with the number of BLAS threads, and workers get
fewer than their parent. One thread everywhere gives the same bits for any ``n_jobs``.
"""

import functools
import sys
import threading
from typing import Any

from threadpoolctl import ThreadpoolController


@functools.lru_cache(maxsize=1)
def _libraries(n_modules: int) -> list[Any]:
    """The BLAS libraries now loaded. An import may bring another, as scipy's does."""
    return ThreadpoolController().select(user_api="blas").lib_controllers


class _OneThread:
    """A context that may be entered many times over, from several threads."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._depth = 0
        self._before: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        with self._lock:
            if self._depth == 0:
                libraries = _libraries(len(sys.modules))
                self._before = [(library, library.num_threads) for library in libraries]
                for library in libraries:
                    library.set_num_threads(1)
            self._depth += 1

    def __exit__(self, *_: Any) -> None:
        with self._lock:
            self._depth -= 1
            if self._depth == 0:
                for library, count in self._before:
                    library.set_num_threads(count)


one_thread = _OneThread()

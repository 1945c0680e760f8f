"""A cache for kernels that survives damage. It builds on classes that numba does not document."""

import contextlib
import hashlib
import pickle
from typing import Any

from numba.core import caching, serialize


class _Sealed(caching.CompileResultCacheImpl):
    """Stores a checksum with the machine code, which would otherwise run however damaged."""

    def reduce(self, result: Any) -> tuple[bytes, bytes]:
        content = serialize.dumps(super().reduce(result))
        return hashlib.sha256(content).digest(), content

    def rebuild(self, context: Any, stored: tuple[bytes, bytes]) -> Any:
        checksum, content = stored
        whole = hashlib.sha256(content).digest() == checksum
        return super().rebuild(context, pickle.loads(content)) if whole else None


class _Cache(caching.FunctionCache):
    """numba's cache, in which a file that cannot be read or written only costs a recompile."""

    _impl_class = _Sealed

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(signature, result)


def seal(dispatcher: Any) -> None:
    """Give a dispatcher this cache. Raises `AttributeError` if numba keeps its own elsewhere."""
    if "_cache" not in vars(dispatcher):
        raise AttributeError("_cache")
    vars(dispatcher)["_cache"] = _Cache(dispatcher.py_func)

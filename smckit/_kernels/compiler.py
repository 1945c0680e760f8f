"""How kernels are compiled: on first use, for one signature, and cached between runs."""

import functools
import hashlib
import operator
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event

# Without "nnan" and "ninf": zero weights and NaN checks must keep working.
# Kernels avoid `**`: numba compiles it once a process, with the flags of whoever used it first, so
# the bits would depend on what else that process had compiled.
FAST_MATH = {"arcp", "contract", "nsz", "reassoc"}

Signature = str | Callable[[], tuple[Any, ...]]


def inline(function: Callable[..., Any]) -> Any:
    """Compile a helper into its callers, with its arithmetic in the order written.

    Only compiled code may call it: the wrappers for Python would add a quarter to the compile time.
    """
    bare = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(
        function, forceinline=True, error_model="numpy", fastmath={"contract"}, **bare
    )


def shared(function: Callable[..., Any]) -> Any:
    """Compile a loop that several kernels call. Its arithmetic keeps its order: see `sums`."""
    return numba.njit(function, error_model="numpy", fastmath={"contract"})


def kernel(signature: Signature) -> Callable[[Callable[..., Any]], "Kernel"]:
    """Compile a function with numba when it is first called, and cache it between runs.

    Parameters
    ----------
    signature : str or callable
        The argument types, separated by commas: a scalar such as ``f8`` or ``i8``, or a
        C-contiguous array such as ``f8[:]`` or ``i4[:,:]``. Arrays are read-only unless marked
        ``out``, as in ``"f8[:], i8, out i4[:]"``. Or a function that returns numba's types.

    Sums may be reordered. Take each in a loop that writes to no other array, or its last bits will
    depend on where the arrays lie in memory.
    """
    return functools.partial(Kernel, signature=signature)


class Kernel:
    """A function that is compiled, or loaded from the cache, when first called.

    One signature for each function means that read-only arrays compile nothing new, and that
    workers which compile at the same moment write the same cache entry.
    """

    def __init__(self, function: Callable[..., Any], signature: Signature) -> None:
        functools.update_wrapper(self, function)
        self._function = function
        self._signature = signature

    # A property, so that a call goes straight to numba with no Python frame in between.
    __call__: Any = property(operator.attrgetter("compiled"))

    @functools.cached_property
    def compiled(self) -> Any:
        """The numba dispatcher, which other compiled code can call."""
        given = self._signature
        types = given() if callable(given) else tuple(map(_parse_type, given.split(", ")))
        # numba's cache watches only the kernel's own file, so name the helpers' version too.
        digest = _digest(self._function.__code__.co_filename)
        self._function.__qualname__ = f"{self._function.__name__}_v2{digest}"
        compiled = _dispatcher(self._function)
        if compiled is self._function:  # NUMBA_DISABLE_JIT is set
            return compiled
        with event.install_listener("numba:compile", _ANNOUNCER):
            compiled.compile(types)
        compiled.disable_compile()
        return compiled


def _dispatcher(function: Callable[..., Any]) -> Any:
    """With the sealed cache; failing that with numba's own, and failing that with none."""
    jit = functools.partial(numba.njit, error_model="numpy", fastmath=FAST_MATH, nogil=True)
    try:
        try:
            from smckit._kernels.sealed import seal

            seal(compiled := jit(function))
            return compiled
        except (ImportError, AttributeError, TypeError):  # numba's internals have changed
            return jit(function, cache=True)
    except (RuntimeError, OSError):  # there is nowhere to write a cache
        return jit(function)


def _parse_type(text: str) -> Any:
    name, _, axes = text.removeprefix("out ").partition("[")
    scalar = getattr(numba.types, name)
    if not axes:
        return scalar
    return numba.types.Array(scalar, axes.count(":"), "C", readonly=not text.startswith("out "))


@functools.cache
def _digest(filename: str) -> str:
    """A hash of a file, and of all that it imports from this folder, directly or not."""
    path = Path(filename)
    text = path.read_text("utf-8") if path.is_file() else ""
    imported = re.findall(r"^from smckit\._kernels(?:\.(\w+)| import (.+))", text, re.MULTILINE)
    names = [name for one, many in imported for name in [one, *many.split(", ")] if name]
    helpers = [_digest(str(Path(__file__).with_name(f"{name.split()[0]}.py"))) for name in names]
    return hashlib.sha256(repr([text, helpers, sorted(FAST_MATH)]).encode()).hexdigest()[:8]


class _Announcer(event.Listener):
    """Explains the wait, once, when a kernel is not in the cache."""

    announced = False

    def on_start(self, _: Any) -> None:
        if not self.announced:
            self.announced = True
            print("smckit: compiling kernels; later runs load them from a cache.", file=sys.stderr)

    def on_end(self, _: Any) -> None:
        pass


_ANNOUNCER = _Announcer()

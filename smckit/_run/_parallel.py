"""Runs independent pieces of work through joblib, and runs lost work once more."""

import functools
import io
import numbers
import os
import platform
import threading
import time
import types
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import closing, suppress
from pickle import PicklingError
from typing import Any

import cloudpickle
import joblib
from joblib.parallel import LokyBackend, MultiprocessingBackend, get_active_backend

from smckit._base._errors import OptionError, SmcError
from smckit._base._threads import one_thread
from smckit._run._definitions import Definitions, Entry, Mismatch, Name, adopt

_WATCH_EVERY = 0.25  # seconds


class WorkerLost(SmcError):
    """A piece of work killed its worker twice."""


def count_workers(n_jobs: Any) -> int:
    """How many workers ``n_jobs`` stands for, under the present ``joblib.parallel_config``."""
    if n_jobs is not None and (
        not isinstance(n_jobs, numbers.Integral) or isinstance(n_jobs, bool) or n_jobs == 0
    ):
        raise OptionError(
            f"n_jobs must be None, a positive integer, or -1 for all cores; got {n_jobs!r}."
        )
    return joblib.effective_n_jobs(n_jobs)


def run_unordered(
    function: Callable[[Any], Any], items: Sequence[Any], n_jobs: int | None
) -> Generator[tuple[int, Any], None, None]:
    """Yield ``(position, function(item))`` as each finishes. Close it to stop the workers.

    When a worker dies, the pieces that were under way are run again one at a time, so that a
    second death has one suspect. Its result is then a `WorkerLost`. Workers whose code is out of
    date are replaced, once.
    """
    if count_workers(n_jobs) == 1:
        yield from (_Job(function, *pair, Definitions())() for pair in enumerate(items))
        return
    definitions, renewed = Definitions(), False
    waiting = {k: _Job(function, k, item, definitions) for k, item in enumerate(items)}
    while waiting:
        sent: list[int] = []
        try:
            with closing(_dispatch(list(waiting.values()), n_jobs, sent)) as results:
                for position, result in results:
                    del waiting[position]
                    yield position, result
        except Mismatch:  # after any error, joblib starts new processes
            if renewed:
                raise
            definitions, renewed = Definitions(with_large=True), True
            for job in waiting.values():
                job.definitions = definitions
        except BrokenExecutor:
            for position in [k for k in sent or [*waiting] if k in waiting]:
                yield from _alone(waiting.pop(position), n_jobs)


def _alone(job: "_Job", n_jobs: int | None) -> Iterator[tuple[int, Any]]:
    try:
        yield from _dispatch([job], n_jobs, [])
    except BrokenExecutor:
        message = (
            "Its worker process died twice, perhaps for want of memory. Try fewer particles or "
            "fewer jobs, or n_jobs=1 to see the fault."
        )
        yield job.position, WorkerLost(message)


def _dispatch(jobs: list["_Job"], n_jobs: int | None, sent: list[int]) -> Any:
    def calls() -> Iterator[Any]:
        for job in jobs:
            sent.append(job.position)
            yield joblib.delayed(job)()

    backend = get_active_backend()[0]
    options: dict[str, Any] = {}
    if backend.supports_return_generator:
        options["return_as"] = "generator_unordered"
    local = isinstance(backend, LokyBackend | MultiprocessingBackend)
    if local and "initializer" not in getattr(backend, "backend_kwargs", ["initializer"]):
        options |= {"initializer": _end_with, "initargs": (os.getpid(),)}  # for idle workers too
    try:
        yield from joblib.Parallel(n_jobs, batch_size=1, **options)(calls())
    except PicklingError:
        for job in jobs:  # joblib's own message hides the reason
            job.pack()
        raise


class _Job:
    """One call. It travels by cloudpickle under every backend, so that lambdas can go too."""

    def __init__(
        self, function: Callable[[Any], Any], position: int, item: Any, definitions: Definitions
    ) -> None:
        self.function, self.position, self.item = function, position, item
        self.definitions = definitions

    def __call__(self) -> tuple[int, Any]:
        with one_thread:
            return self.position, self.function(self.item)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Parcel, (self.pack(), dict(self.definitions.entries), _this_process())

    def pack(self) -> bytes:
        try:
            with io.BytesIO() as file:
                _Pickler(file, self.definitions).dump((self.function, self.position, self.item))
                return file.getvalue()
        except (TypeError, PicklingError) as error:
            raise OptionError(
                f"The model, a plugin or a function cannot be sent to a worker: {error}. Keep "
                "such things out of its attributes and globals, or use n_jobs=1."
            ) from None


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Takes note of the code that it sends by name."""

    def __init__(self, file: io.BytesIO, definitions: Definitions) -> None:
        super().__init__(file)
        self._definitions = definitions

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, type | types.FunctionType | types.ModuleType):
            self._definitions.add(thing)
        return super().reducer_override(thing)


class _Parcel:
    """A job that has reached a worker. It is opened only when run, where an error can be told."""

    def __init__(self, payload: bytes, entries: dict[Name, Entry], sender: tuple[str, int]) -> None:
        self._payload, self._entries, self._sender = payload, entries, sender

    def __call__(self) -> tuple[int, Any]:
        if self._sender == (platform.node(), os.getppid()):
            _end_with(os.getppid())
        try:
            if self._sender != _this_process():
                adopt(self._entries)
            function, position, item = cloudpickle.loads(self._payload)
        except Mismatch:
            raise
        except Exception as error:
            raise Mismatch(
                f"A worker cannot import the model, a plugin or a function: {type(error).__name__}:"
                f" {error}. Put its module where workers can import it, or use n_jobs=1."
            ) from None
        return _Job(function, position, item, Definitions())()


def _this_process() -> tuple[str, int]:
    return platform.node(), os.getpid()


@functools.cache
def _end_with(caller: int) -> None:
    """In a worker process: exit once the caller has gone, even if it was killed."""
    parent = os.getppid()

    def watch() -> None:
        with suppress(ProcessLookupError):
            while os.getppid() == parent:
                os.kill(caller, 0)  # no signal: it only asks
                time.sleep(_WATCH_EVERY)
        os._exit(1)

    if os.name == "posix" and os.getpid() != caller:
        threading.Thread(target=watch, name="smckit-watch", daemon=True).start()


def packed(thing: Any) -> Callable[[], tuple[int, Any]]:
    """``thing`` as it travels by other means. Calling that in a worker gives ``(0, thing)``.

    The worker's code is checked first, as for any other piece of work.
    """
    return _Job(lambda given: given, 0, thing, Definitions(with_large=True))


def portable(error: Exception) -> Exception:
    """An error that can come back from a worker: this one if it survives pickling."""
    try:
        cloudpickle.loads(cloudpickle.dumps(error))
    except Exception:
        notes = getattr(error, "__notes__", ())
        return SmcError(" ".join([f"{type(error).__name__}: {error}", *notes]))
    return error

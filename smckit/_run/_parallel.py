"""Runs independent pieces of work through joblib, and runs lost work once more."""

import numbers
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import closing
from pickle import PicklingError
from typing import Any

import cloudpickle
import joblib
from joblib.parallel import get_active_backend

from smckit._base._errors import OptionError, SmcError
from smckit._base._threads import one_thread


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
    second death has one suspect. Its result is then a `WorkerLost`.
    """
    if count_workers(n_jobs) == 1:
        yield from (_Job(function, *pair)() for pair in enumerate(items))
        return
    waiting = {position: _Job(function, position, item) for position, item in enumerate(items)}
    while waiting:
        sent: list[int] = []
        try:
            with closing(_dispatch(list(waiting.values()), n_jobs, sent)) as results:
                for position, result in results:
                    del waiting[position]
                    yield position, result
        except BrokenExecutor:
            for job in [
                waiting.pop(position) for position in sent or [*waiting] if position in waiting
            ]:
                try:
                    yield from _dispatch([job], n_jobs, [])
                except BrokenExecutor:
                    yield (
                        job.position,
                        WorkerLost(
                            "Its worker process died twice, perhaps for want of memory. Try fewer "
                            "particles or fewer jobs, or n_jobs=1 to see the fault."
                        ),
                    )


def _dispatch(jobs: list["_Job"], n_jobs: int | None, sent: list[int]) -> Any:
    def calls() -> Iterator[Any]:
        for job in jobs:
            sent.append(job.position)
            yield joblib.delayed(job)()

    streaming = get_active_backend()[0].supports_return_generator
    return_as = "generator_unordered" if streaming else "list"
    try:
        yield from joblib.Parallel(n_jobs, return_as=return_as, batch_size=1)(calls())
    except PicklingError:
        for job in jobs:  # joblib's own message hides the reason
            job.pack()
        raise


class _Job:
    """One call. It travels by cloudpickle under every backend, so that lambdas can go too."""

    def __init__(self, function: Callable[[Any], Any], position: int, item: Any) -> None:
        self.function, self.position, self.item = function, position, item

    def __call__(self) -> tuple[int, Any]:
        with one_thread:
            return self.position, self.function(self.item)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack, (self.pack(),)

    def pack(self) -> bytes:
        try:
            return cloudpickle.dumps((self.function, self.position, self.item))
        except (TypeError, PicklingError) as error:
            raise OptionError(
                f"The model, a plugin or a function cannot be sent to a worker: {error}. Keep "
                "such things out of its attributes and globals, or use n_jobs=1."
            ) from None


def _unpack(payload: bytes) -> _Job:
    return _Job(*cloudpickle.loads(payload))


def portable(error: Exception) -> Exception:
    """An error that can come back from a worker: this one if it survives pickling."""
    try:
        cloudpickle.loads(cloudpickle.dumps(error))
    except Exception:
        notes = getattr(error, "__notes__", ())
        return SmcError(" ".join([f"{type(error).__name__}: {error}", *notes]))
    return error

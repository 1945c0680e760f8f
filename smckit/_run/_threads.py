"""How many threads one filter may use."""

import multiprocessing.dummy
import threading

import joblib

from smckit._run._parallel import count_workers


def count_threads(n_jobs: int | None) -> int:
    """``n_jobs`` as joblib reads it, but no more than the cores, and one inside any worker."""
    if n_jobs is None or count_workers(n_jobs) == 1 or _in_a_worker():
        return 1
    cores = joblib.cpu_count()
    return min(n_jobs, cores) if n_jobs > 0 else max(cores + 1 + n_jobs, 1)


def _in_a_worker() -> bool:
    """Whether this is a pool's process or thread, whose siblings have the other cores."""
    pooled = isinstance(threading.current_thread(), multiprocessing.dummy.DummyProcess)
    return pooled or multiprocessing.parent_process() is not None

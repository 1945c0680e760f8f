"""Where islands live between legs: in the caller, in files that workers share, or on a cluster.

Every host runs the same pure function on the same islands, so none changes a bit.
"""

import contextlib
import functools
import operator
import pickle
import tempfile
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from joblib.parallel import LokyBackend, MultiprocessingBackend, get_active_backend

from smckit._base._errors import add_context
from smckit._base._memory import require_particles
from smckit._base._threads import one_thread
from smckit._run._islands._island import Island, Job, Leg, Report, run_leg
from smckit._run._parallel import WorkerLost, count_workers, packed, portable, run_unordered

_COPY_EVERY = 4  # legs, which bounds what dask repeats when it loses a worker
_LEGS_AHEAD, _MOST_AHEAD = 9, 2**23  # the latter in particles, which wait in files

_latest: dict[str, Job] = {}  # in a worker: the job in hand, whose compiled plans serve every leg


class Host:
    """Keeps the islands in the caller, and runs their legs through joblib."""

    def __init__(self, job: Job, islands: list[Island | None], n_jobs: int | None) -> None:
        self._name, self._n_jobs = uuid.uuid4().hex, n_jobs
        self._parcel: Any = functools.partial(_same, (0, job))  # as `packed` gives
        self._islands: list[Any] = list(islands)

    def run(self, legs: list[Leg]) -> list[Report]:
        """Take each of these islands through its leg."""
        return self._adopt(legs, self._dispatch([legs])[0])

    def _dispatch(self, rounds: list[list[Leg]]) -> list[list[Any]]:
        """The ends of successive rounds of legs, in which no island pools but at the first."""
        legs = rounds[0]
        orders = [
            ([self._islands[k] for k in chain[0].sources], [(x, self._place(x)) for x in chain])
            for chain in zip(*rounds, strict=True)
        ]
        count = min(count_workers(self._n_jobs), len(legs))
        batches = [orders[first::count] for first in range(count)]
        work = functools.partial(_run_batch, self._name, self._parcel)
        ends: list[list[Any]] = [[] for _ in legs]
        with contextlib.closing(run_unordered(work, batches, self._n_jobs)) as finished:
            for position, results in finished:
                if isinstance(results, WorkerLost):
                    add_context(results, f"In island {legs[position].island}")
                    raise results
                ends[position::count] = results
        return [list(each) for each in zip(*ends, strict=False)]

    def gather(self) -> list[Island | None]:
        """The islands themselves."""
        return [_fetched(island) for island in self._islands]

    def _place(self, leg: Leg) -> Path | None:
        return None

    def _adopt(self, legs: list[Leg], ends: list[Any]) -> list[Report]:
        for leg, (island, report) in zip(legs, ends, strict=True):
            if isinstance(report, Exception):
                raise report
            self._islands[leg.island] = island
        return [report for _, report in ends]


class _FileHost(Host):
    """For processes on this machine. Only the names of files pass through the caller.

    The job has a file too, so that a long series or a large model is not sent with every leg.

    Large islands seldom pool, and sending work costs as much as a short leg. So after links at
    which none did, workers go on through the next few as if none will. A wrong guess is dropped.
    """

    def __init__(self, job: Job, islands: list[Any], n_jobs: int | None, folder: Path) -> None:
        super().__init__(job, islands, n_jobs)
        self._folder, self._parcel = folder, folder / "job"
        self._parcel.write_bytes(pickle.dumps(packed(job)))
        self._job, self._quiet = job, 0
        self._ahead: list[tuple[list[Leg], list[Any]]] = []

    def run(self, legs: list[Leg]) -> list[Report]:
        self._quiet = 0 if any(leg.pools for leg in legs) else self._quiet + 1
        if not self._ahead or self._ahead[0][0] != legs:
            in_use = [island for island in self._islands if isinstance(island, Path)]
            for path in {*self._folder.iterdir()} - {self._parcel, *in_use}:
                path.unlink()
            self._ahead = [*zip(rounds := self._guess(legs), self._dispatch(rounds), strict=False)]
        return self._adopt(*self._ahead.pop(0))

    def _guess(self, legs: list[Leg]) -> list[list[Leg]]:
        rounds, room = [legs], _MOST_AHEAD // self._job.settings.n_particles
        for _ in range(min(self._quiet // 2, room, _LEGS_AHEAD)):
            if span := self._job.span_from(rounds[-1][0].rows.stop):
                rounds.append(
                    [Leg(x.island, span, [x.island], [1.0], False, x.numpy) for x in legs]
                )
        return rounds

    def _place(self, leg: Leg) -> Path:
        return self._folder / f"{leg.island}-{leg.rows.start}"


class _DaskHost(Host):
    """Each island is a future. dask moves those that pool, and repeats what it loses."""

    def __init__(self, job: Job, islands: list[Any], client: Any) -> None:
        super().__init__(job, islands, None)
        self._client, self._legs = client, 0
        self._parcel = client.submit(_same, packed(job), pure=False)
        self._islands = [(island, None) for island in islands]
        self._copied: list[Any] = []

    def run(self, legs: list[Leg]) -> list[Report]:
        workers, futures, reports = sorted(self._client.nthreads()) or None, [], []
        for leg in legs:
            home = workers and [workers[leg.island % len(workers)]]
            submit = functools.partial(
                self._client.submit, pure=False, workers=home, allow_other_workers=bool(home)
            )
            sources = [self._islands[k] for k in leg.sources]
            futures.append(
                submit(
                    _run_on_dask, self._name, self._parcel, functools.partial(_same, leg), *sources
                )
            )
            reports.append(submit(operator.getitem, futures[-1], 1))
        found = self._adopt(legs, list(zip(futures, self._client.gather(reports), strict=True)))
        self._legs += 1
        if self._legs % _COPY_EVERY == 0 and len(workers or ()) > 1:
            # A worker may die meanwhile. The copies before these then still stand.
            with contextlib.suppress(OSError, ValueError, KeyError):
                self._client.replicate(futures, n=2)
                self._copied = futures
        return found

    def gather(self) -> list[Island | None]:
        return [island for island, _ in self._client.gather(self._islands)]


@contextlib.contextmanager
def host_for(job: Job, islands: list[Island | None], n_jobs: int | None) -> Iterator[Host]:
    """The host that suits joblib's present backend."""
    backend, parallel = get_active_backend()[0], count_workers(n_jobs) > 1
    with contextlib.ExitStack() as stack:
        stack.callback(_latest.clear)
        if parallel and hasattr(getattr(backend, "client", None), "replicate"):
            if backend.client.amm.running():  # it would drop the second copies at once
                backend.client.amm.stop()
                stack.callback(backend.client.amm.start)
            yield _DaskHost(job, islands, backend.client)
            return
        require_particles(job.settings.n_particles)
        if parallel and isinstance(backend, LokyBackend | MultiprocessingBackend):
            folder = tempfile.TemporaryDirectory(prefix="smckit-", ignore_cleanup_errors=True)
            yield _FileHost(job, islands, n_jobs, Path(stack.enter_context(folder)))
        else:
            yield Host(job, islands, n_jobs)


def _run_batch(name: str, parcel: Any, orders: list[Any]) -> list[list[Any]]:
    """An order is an island's sources, and its next legs, each with the file for its end."""
    job = _opened(name, parcel)  # if this fails, the worker's code is stale, and it is replaced
    ends: list[list[Any]] = []
    for given, chain in orders:
        sources = [_fetched(source) for source in given]
        ends.append([])
        for leg, path in chain:
            island, report = _attempt(lambda: job, leg, sources)
            if path is not None:
                with path.open("wb") as file:
                    pickle.dump(island, file, pickle.HIGHEST_PROTOCOL)
            ends[-1].append((path or island, report))
            if island is None:
                break
            sources = [island]
    return ends


def _run_on_dask(name: str, parcel: Any, leg: Callable[[], Leg], *sources: Any) -> Any:
    with one_thread:
        return _attempt(lambda: _opened(name, parcel), leg(), [island for island, _ in sources])


def _opened(name: str, parcel: Any) -> Job:
    if (job := _latest.get(name)) is None:
        job = _fetched(parcel)()[1]
        _latest.clear()
        _latest[name] = job
    return job


def _attempt(unpack: Callable[[], Job], leg: Leg, sources: list[Any]) -> Any:
    """The island and its report, or an error in the report's place."""
    try:
        return run_leg(unpack(), leg, sources)
    except Exception as error:
        return None, portable(error)


def _fetched(thing: Any) -> Any:
    """A file here is one that this call or its workers wrote, in a folder of its own."""
    if not isinstance(thing, Path):
        return thing
    with thing.open("rb") as file:
        return pickle.load(file)


def _same(thing: Any) -> Any:
    return thing

"""What `maximize` and `profile` share: the checks, the choice of fitter, and the progress file."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np

from smckit._api._fit._running import identity, prepare, restarting
from smckit._api._fit._setting import Setting
from smckit._api._fit._unknowns import Unknowns
from smckit._api._maximize._box import bound_names, read_box
from smckit._api._maximize._search import Search
from smckit._api._maximize._starts import Start, Starts, share_done
from smckit._api._resume import Journal
from smckit._api._resume._identity import digest
from smckit._base._errors import ModelError, OptionError
from smckit._base._progress import share_bar
from smckit._base._streams import Key, stream
from smckit._base._threads import one_thread
from smckit._plugins._registry import describe, entries, offering, resolve
from smckit._run._parallel import count_workers

Result = TypeVar("Result")

AUTO = "auto"
_CANDIDATES = 200  # points of the box, among which the model must run at one


class Call:
    """One call's `Search` and its `Starts`.

    Attributes
    ----------
    expected : int
        About how many starts there will be, for the progress bar.
    interrupted : bool
    """

    starts: Starts

    def __init__(
        self,
        name: str,
        model: Any,
        data: Any,
        *,
        bounds: Any,
        per_series: Any,
        fitter: Any,
        seed: Any,
        n_jobs: int | None,
        resume: Any,
        progress: bool | None,
        **options: Any,
    ) -> None:
        self.journal = Journal(resume, name, seed)
        self._setting = setting = Setting(model, data, seed=self.journal.seed, **options)
        self._unknowns = Unknowns(bound_names(bounds), setting.models, setting.labels, per_series)
        self.search = Search(setting, self._unknowns, read_box(bounds, self._unknowns))
        automatic = isinstance(fitter, str) and fitter.strip() == AUTO
        self._fitter = None if automatic else resolve("fitter", fitter, needs="maximize")
        self._spec, self._n_jobs, self._progress = describe("fitter", fitter), n_jobs, progress
        count_workers(n_jobs)
        self.expected, self.interrupted = 1, False

    @property
    def attrs(self) -> dict[str, Any]:
        """For the result."""
        box = self.search.box
        ends = zip(self.search.labels, box.low.tolist(), box.high.tolist(), strict=True)
        return self._setting.attrs | {
            "bounds": ", ".join(f"{label}=({low}, {high})" for label, low, high in ends),
            "fitter": self._spec,
            "interrupted": int(self.interrupted),
        }

    def run(self, work: Callable[[], Result], stated: Mapping[str, Any]) -> Result | None:
        """``work``, or None if it is interrupted. ``stated`` are the call's further options."""
        search, box = self.search, self.search.box
        points, own = search.sample_box(stream(0, Key.PROBE), _CANDIDATES).T, search.own_point()
        points[0] = np.where(np.isfinite(own), own, points[0])
        stated = {**stated, "fitter": self._spec, "bounds": digest([box.low, box.high])}
        with (
            one_thread,
            self.journal.open(
                lambda: identity(search, self._setting, points[:3], stated, self._fitter)
            ),
        ):
            prepare(search, self._setting, self._unknowns, points)
            saved = self.journal.state or {"engine_reason": None, "starts": {}}
            self._setting.use_numpy(saved["engine_reason"])
            self._spec = self._spec if self._fitter else _most_suitable(search)
            fitter = self._fitter or resolve("fitter", self._spec)
            with self._keeping() as keep:

                def begin(records: Mapping[str, Start]) -> None:
                    self.starts = Starts(fitter, self._n_jobs, records, keep)

                begin(saved["starts"])
                self.starts.foreign.update(saved["starts"] if self.journal.foreign else ())
                try:
                    return restarting(self._setting, work, lambda: begin({}))
                except KeyboardInterrupt:
                    if not any(
                        start["trace"] or self.starts.is_done(n)
                        for n, start in self.starts.records.items()
                    ):
                        raise
                    self.interrupted = True
                    return None

    @contextlib.contextmanager
    def _keeping(self) -> Iterator[Callable[[dict[str, Start]], None]]:
        with share_bar(100, "%", self._progress) as show:

            def keep(records: dict[str, Start]) -> None:
                self.journal.keep({"engine_reason": self._setting.reason, "starts": records})
                show(sum(map(share_done, records.values())) / max(self.expected, len(records)))

            yield keep

    def best_first(self, names: list[str]) -> list[str]:
        """Those of some finished starts that found a likelihood above zero. There must be one."""
        heights = {name: self.starts.records[name]["log_likelihood"] for name in names}
        if found := [name for name in names if heights[name] > -np.inf]:
            return sorted(found, key=lambda name: -heights[name])
        for name in (name for name in names if name in self.starts.errors):
            raise self.starts.errors[name]
        raise ModelError(
            "The likelihood is zero wherever the search looked in the box: at every point, some "
            "observation was one that no particle could explain. Run smckit.filter at plausible "
            "values to see which, and then widen the bounds, allow for noise in the observation, "
            "or use more particles."
        )


def _most_suitable(search: Search) -> str:
    best, most = None, 0.0
    for entry in sorted(entries(), key=lambda entry: entry.name):
        if entry.kind == "fitter" and hasattr(entry.factory, "suitability"):
            fitter = resolve("fitter", entry.name, needs="maximize")
            if (suitability := fitter.suitability(search)) > most:
                best, most = entry.name, suitability
    if best is None:
        raise OptionError(
            f"No fitter suits this model. Name one: {offering('fitter', 'maximize')}."
        )
    return best

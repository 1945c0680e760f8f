"""Runs the starts of searches side by side. Each climbs, is polished, and is scored afresh.

A start is a plain record with its own random stream. It goes to a worker for a few seconds at a
time, so neither the workers nor an interruption change where it ends.
"""

import copy
import math
import time
from collections.abc import Callable, Mapping
from contextlib import closing
from typing import Any

import numpy as np

from smckit._api._maximize import _polish
from smckit._api._maximize._box import FAR
from smckit._api._maximize._scores import choose_particles, score
from smckit._api._maximize._search import Climb, Maximizer, Search
from smckit._base._errors import PluginError, add_context
from smckit._base._messages import in_words
from smckit._run._parallel import count_workers, portable, run_unordered

_TURN_IN_WORKERS = 5.0  # seconds; in this process, a turn is one iteration
_RUNS = 6  # that score a start
_MOST_ITERATIONS = 100_000
_CLIMB = 0.6  # the share of a start's work that the bar gives to the fitter

Start = dict[str, Any]


def new_start(search: Search, *key: int) -> Start:
    """A start on the random stream ``key``."""
    rng = search.rng(*key)
    point = search.sample_box(rng, 1)[:, 0]
    return {
        "stage": "climb" if point.size else "measure",
        "rng": rng.bit_generator.state,
        "point": point,
        "trace": [],
        "climb": {"covariance": None, "progress": 0.0, "state": {}},
        "surface": None,
        "n_particles": 0,
        "log_likelihood": math.nan,
        "mcse": math.nan,
        "reliable": False,
    }


def start_from(search: Search, other: Start, numbers: Any, stage: str, *key: int) -> Start:
    """A start at some ``numbers`` of the point where another ended, and at a later stage."""
    start = new_start(search, *key)
    if other["surface"] is not None:
        factor = other["surface"]["factor"][numbers]
        start["climb"]["covariance"] = factor @ factor.T
    point = other["point"][numbers]
    return start | {"stage": stage, "point": point, "n_particles": other["n_particles"]}


class Starts:
    """Every start of a call, by name.

    Attributes
    ----------
    records : dict from name to start
        It is replaced, never changed, and ``keep`` is told each time.
    errors : dict from name to exception
        Of those that failed. They are not stored, so a resumed call tries such a start again.
    foreign : set of names
        Those that another version saved. One that cannot go on begins again.
    """

    def __init__(
        self,
        fitter: Maximizer,
        n_jobs: int | None,
        records: Mapping[str, Start],
        keep: Callable[[dict[str, Start]], None],
    ) -> None:
        self._fitter, self._n_jobs, self._keep = fitter, n_jobs, keep
        self.records, self.errors = dict(records), dict[str, Exception]()
        self.foreign = set[str]()

    def finish(self, wanted: Mapping[str, tuple[Search, Start]]) -> None:
        """Take these starts to their ends, from where they have got to."""
        self.records = {name: start for name, (_, start) in wanted.items()} | self.records
        seconds = 0.0 if count_workers(self._n_jobs) == 1 else _TURN_IN_WORKERS
        while names := [n for n in wanted if not self.is_done(n) and n not in self.errors]:
            # The least advanced go first, so that the workers end together.
            names.sort(key=lambda name: share_done(self.records[name]))
            turns = [(self._fitter, wanted[n][0], self.records[n], seconds) for n in names]
            with closing(run_unordered(_take_turn, turns, self._n_jobs)) as finished:
                for position, outcome in finished:
                    name = names[position]
                    if not isinstance(outcome, Exception):
                        self.records = self.records | {name: outcome}
                    elif name in self.foreign:
                        self.foreign.remove(name)
                        self.records = self.records | {name: wanted[name][1]}
                    else:
                        self.errors[name] = outcome
                    self._keep(self.records)

    def is_done(self, name: str) -> bool:
        return self.records[name]["stage"] == "done"

    def message(self, name: str) -> str:
        """Why a start failed, or an empty string."""
        return in_words(self.errors[name]) if name in self.errors else ""


def share_done(start: Start) -> float:
    """For a progress bar."""
    rounds = start["surface"]["rounds"] if start["surface"] else 0
    share = _CLIMB * min(start["climb"]["progress"], 1) + (1 - _CLIMB) * rounds / (rounds + 2)
    return 1.0 if start["stage"] == "done" else share


def _take_turn(turn: tuple[Maximizer, Search, Start, float]) -> Start | Exception:
    fitter, search, start, seconds = turn
    deadline, start, rng = time.monotonic() + seconds, dict(start), search.rng()
    start["climb"], start["trace"] = copy.deepcopy(start["climb"]), list(start["trace"])
    rng.bit_generator.state = start["rng"]
    try:
        while start["stage"] != "done":
            if start["stage"] == "climb":
                _climb(copy.deepcopy(fitter), search, start, rng)
            else:
                _STAGES[start["stage"]](search, start, rng)
            if time.monotonic() >= deadline:
                break
    except Exception as error:
        add_context(error, f"In iteration {len(start['trace'])} of a start")
        return portable(error)
    return start | {"rng": rng.bit_generator.state}


def _climb(fitter: Maximizer, search: Search, start: Start, rng: np.random.Generator) -> None:
    climb, size = Climb(rng, start["point"].copy(), **start["climb"]), start["point"].size
    fitter.maximize(search, climb)
    point, subject = np.array(climb.point, np.float64), f"The fitter {type(fitter).__name__}"
    if point.shape != (size,) or np.isnan(point).any():
        raise PluginError(f"{subject} must leave {size} numbers in `point`, not {point!r:.100}.")
    shape = None if climb.covariance is None else np.array(climb.covariance, np.float64, ndmin=2)
    if shape is not None and (shape.shape != (size, size) or not np.isfinite(shape).all()):
        raise PluginError(f"{subject} must leave None or a finite matrix in `covariance`.")
    if not climb.progress >= 1 and (not climb.progress or len(start["trace"]) > _MOST_ITERATIONS):
        raise PluginError(f"{subject} must raise `progress` as it goes, and set it to 1 to end.")
    start["climb"] = {"covariance": shape, "progress": float(climb.progress), "state": climb.state}
    _move(start, point.clip(-FAR, FAR))
    if climb.progress >= 1:
        start["stage"], start["climb"]["state"] = "measure", {}


def _measure(search: Search, start: Start, rng: np.random.Generator) -> None:
    start["n_particles"], variance = choose_particles(search, start["point"], rng)
    start["stage"] = "score"
    if _polish.can_polish(search):
        shape, start["stage"] = start["climb"]["covariance"], "polish"
        start["surface"] = _polish.begin(search, start["point"], shape, variance)


def _refine(search: Search, start: Start, rng: np.random.Generator) -> None:
    surface = start["surface"] = _polish.refine(search, start["surface"], start["n_particles"], rng)
    _move(start, surface["centre"])
    if surface["finished"] or not np.isfinite(surface["values"]).any():
        start["stage"] = "score"


def _score(search: Search, start: Start, rng: np.random.Generator) -> None:
    n, point, surface = (
        search.n_particles or 2 * start["n_particles"],
        start["point"],
        start["surface"],
    )
    if search.exact and point.size:
        factor = surface["factor"] if surface else np.eye(point.size) / 5
        _move(start, _polish.finish_exactly(search, point, factor))
    found = score(search, start["point"], n, _RUNS, rng)
    if surface and found.value < surface["best"][1] - 0.5 - 3 * math.sqrt(surface["variance"]):
        _move(start, surface["best"][0])  # the last step, which was never tried, went downhill
        found = score(search, start["point"], n, _RUNS, rng)
    start |= {"stage": "done", "log_likelihood": float(found.value)}
    start |= {"mcse": float(found.mcse or 0.0), "reliable": bool(found.reliable)}


def _move(start: Start, point: Any) -> None:
    start["point"] = point
    start["trace"].append(point.tolist())


_STAGES = {"measure": _measure, "polish": _refine, "score": _score}

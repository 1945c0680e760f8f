"""`profile`: the likelihood along one parameter, with the others at their best."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smckit._api._maximize import STARTS, climb
from smckit._api._maximize._call import AUTO, Call
from smckit._api._maximize._polish import standard_errors
from smckit._api._maximize._search import Search
from smckit._api._maximize._starts import Start, new_start, start_from
from smckit._api._profile import _grid
from smckit._api._profile._interval import Interval, interval, plain_cutoff
from smckit._api._resume._identity import digest
from smckit._base._archive import FilePath
from smckit._base._checks import require_count, require_number
from smckit._base._errors import OptionError, suggest
from smckit._base._protocols import Array
from smckit._base._warnings import warn
from smckit._data._results import Variables, build
from smckit._engine._settings import INTERACTION, PROPOSAL, RESAMPLER

_STAGES = 8  # of choosing more values, at most
_USUAL = 14  # values in all, for the progress bar
_VALUE, _BORROWED = 2, 3  # the keys of random streams, after those of `maximize`
_SLACK = 0.3  # how far a polished start may fall short of its peak


def profile(
    model: Any,
    data: Any,
    parameter: str,
    *,
    bounds: Any = None,
    values: Any = None,
    level: float = 0.95,
    per_series: Sequence[str] = (),
    fitter: Any = AUTO,
    starts: int = STARTS,
    n_particles: int | None = None,
    seed: Any = None,
    n_jobs: int | None = None,
    inputs: Any = None,
    method: Any = "filter",
    proposal: Any = PROPOSAL,
    interaction: Any = INTERACTION,
    resampler: Any = RESAMPLER,
    engine: str = "auto",
    resume: FilePath | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Profile the likelihood along one parameter, and give its confidence interval.

    Parameters
    ----------
    parameter : str
        One number: ``"beta"``, ``"omega[0]"`` or ``"reporting[north]"``.
    bounds : mapping from parameter to (low, high)
        The likelihood is maximised over the other names. It needs ``parameter`` too, unless
        ``values`` are given.
    values : sequence of float, optional
        By default, chosen around the peak until the profile has fallen far enough on both sides.
    level : float
        The interval's confidence level.
    starts : int
        Of the first search, which finds the peak. Each value then gets a search of its own over
        the whole box, and another if it ends below its neighbours or their parameters do better.

    The other parameters are those of `smckit.maximize`.

    Returns
    -------
    xarray.Dataset
        ``log_likelihood`` and ``log_likelihood_mcse`` along ``value``, and ``estimate``, ``lower``
        and ``upper``, which allow for Monte Carlo error. An end that is not reached is NaN.
    """
    level = require_number("level", level, low=0, high=1, strict=True)
    count, given = require_count("starts", starts), None if values is None else _checked(values)
    call = Call(
        "profile",
        model,
        data,
        bounds=_including(parameter, bounds, given),
        per_series=per_series,
        fitter=fitter,
        seed=seed,
        n_jobs=n_jobs,
        resume=resume,
        progress=progress,
        n_particles=n_particles,
        inputs=inputs,
        method=method,
        proposal=proposal,
        interaction=interaction,
        resampler=resampler,
        engine=engine,
    )
    curve = _Curve(call, parameter, given)
    call.expected = count + _USUAL if given is None else given.size
    stated = {"parameter": parameter, "values": digest(given), "level": level, "starts": count}
    call.run(lambda: curve.trace(count, plain_cutoff(level)), stated)
    return curve.dataset(level)


def _checked(values: Any) -> Array:
    try:
        array = np.asarray(values, np.float64)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim != 1 or np.unique(array).size < 2 or not np.isfinite(array).all():
        raise OptionError(f"values must be two or more finite numbers; got {values!r:.60}.")
    return np.unique(array)


def _including(parameter: Any, bounds: Any, values: Array | None) -> Any:
    """The bounds, with the parameter among them."""
    if not isinstance(parameter, str):
        raise OptionError(f"profile takes the name of one parameter; got {parameter!r:.60}.")
    bounds = {} if bounds is None else bounds
    if not isinstance(bounds, Mapping) or {parameter, parameter.partition("[")[0]} & set(bounds):
        return bounds
    if values is None:
        raise OptionError(
            f"To choose its values, profile needs bounds for {parameter!r} too; or pass values=. "
            + suggest(parameter, map(str, bounds)) * bool(bounds)
        )
    return {**bounds, parameter: (values[0], values[-1])}


class _Curve:
    """The values tried so far, each with the names of its starts."""

    def __init__(self, call: Call, parameter: str, given: Array | None) -> None:
        labels, box = call.search.labels, call.search.box
        if parameter not in labels:
            raise OptionError(
                f"profile follows one number, and {parameter!r} is not one of those being fitted. "
                f"{suggest(parameter, labels)}"
            )
        self._call, self._label, self._given = call, parameter, given
        self._number = number = labels.index(parameter)
        self._box, self._ends = box[[number]], (float(box.low[number]), float(box.high[number]))
        if given is not None and not self._ends[0] <= given[0] <= given[-1] <= self._ends[1]:
            raise OptionError(f"Some values lie outside the bounds of {parameter!r}, {self._ends}.")
        self._tried: dict[float, list[str]] = {}
        self._searches: dict[float, Search] = {}
        self._offered: set[tuple[float, bytes]] = set()

    def trace(self, n_starts: int, cutoff: float) -> None:
        """Evaluate the profile."""
        self._tried, self._searches, self._offered = {}, {}, set()
        if self._given is not None:
            self._try(self._given.tolist())
        else:
            best = climb(self._call, [f"start {k}" for k in range(n_starts)])[0]
            sd = standard_errors(best["surface"])[self._number] if best["surface"] else 0.2
            positions = _grid.first_positions(best["point"][self._number], sd, cutoff)
            known: dict[float, float] = {}
            for stage in range(_STAGES):
                values = self._box.values(np.array([positions]))[0].tolist()
                known |= dict(zip(values, positions, strict=True))
                self._try(values)
                if not stage:
                    peak = min(values, key=lambda v: abs(known[v] - best["point"][self._number]))
                    self._offer([(peak, best)])
                self._pass_on(cutoff)
                places = np.array([known[value] for value in sorted(self._tried)])
                if not (positions := _grid.more_positions(places, self._table()[1], cutoff)):
                    break
        values, heights, errors, _ = self._table()
        if len(self._call.search.labels) > 1:
            self._try(values[_grid.dips(heights, errors)].tolist())
        self._pass_on(cutoff)
        values, heights, _, _ = self._table()
        best_value = float(values[np.nanargmax(heights)])
        self._searches[best_value].compare_engines(self._best(best_value)["point"])

    def _pass_on(self, cutoff: float) -> None:
        """Offer each value the parameters of a higher neighbour, until none does better by them.

        A search that misses its peak would otherwise end the interval too soon.
        """
        for _ in self._tried:
            values, heights, _, _ = self._table()
            lowest = np.nan_to_num(heights, nan=-np.inf) + _SLACK
            high = np.flatnonzero(heights > np.nanmax(heights) - 2 * max(cutoff, 1.0))
            pairs = [(k + way, k) for k in high for way in (-1, 1) if 0 <= k + way < values.size]
            offers = [
                (values[j], self._best(values[k])) for j, k in pairs if heights[k] > lowest[j]
            ]
            if not self._offer(offers):
                return

    def _offer(self, offers: list[tuple[float, Start]]) -> bool:
        """Score values at the ends of other starts, and polish from those that prove higher."""
        trials, size = {}, len(self._call.search.labels)
        for value, other in offers if size > 1 else ():
            if (value, other["point"].tobytes()) not in self._offered:
                self._offered.add((value, other["point"].tobytes()))
                trials[len(self._offered)] = float(value), other
        self._call.starts.finish(
            {f"trial {k}": self._from(*pair, "score", _BORROWED, k) for k, pair in trials.items()}
        )
        better = {}
        for k, (value, other) in trials.items():
            new, old = self._call.starts.records[f"trial {k}"], self._best(value)
            error = np.hypot(*np.nan_to_num([new["mcse"], old["mcse"]]))
            held = np.nan_to_num(old["log_likelihood"], nan=-np.inf)
            if new["log_likelihood"] > held + _SLACK + 3 * error:
                better[value] = other
        if better:
            self._try(list(better), better)
        return bool(better)

    def _from(self, value: float, other: Start, stage: str, *key: int) -> tuple[Search, Start]:
        search, numbers = self._searches[value], np.arange(other["point"].size)
        if numbers.size > len(search.labels):
            numbers = np.delete(numbers, self._number)
        return search, start_from(search, other, numbers, stage, *key)

    def _try(self, values: list[float], others: Mapping[float, Start] | None = None) -> None:
        wanted = {}
        for value in values:
            count = sum(map(len, self._tried.values()))
            if value not in self._searches:
                self._searches[value] = self._call.search.holding(self._number, value)
            self._tried.setdefault(value, []).append(name := f"value {count}")
            search = self._searches[value]
            wanted[name] = (
                self._from(value, others[value], "measure", _VALUE, count)
                if others
                else (search, new_start(search, _VALUE, count))
            )
        self._call.starts.finish(wanted)
        self._call.best_first([name for names in self._tried.values() for name in names])

    def _best(self, value: float) -> dict[str, Any]:
        records = self._call.starts.records
        starts = [records[name] for name in self._tried[value] if name in records]
        blank = {"log_likelihood": math.nan, "mcse": math.nan, "reliable": False}
        ended = (start for start in starts if start["stage"] == "done")
        return max(ended, key=lambda start: start["log_likelihood"], default=blank)

    def _table(self) -> tuple[Array, Array, Array, Array]:
        values = sorted(self._tried)
        best = [self._best(value) for value in values]
        heights, errors, reliable = (
            np.array([start[key] for start in best])
            for key in ("log_likelihood", "mcse", "reliable")
        )
        return np.array(values), heights, errors, reliable

    def dataset(self, level: float) -> xr.Dataset:
        """The result, after any warnings."""
        call, (values, heights, errors, reliable) = self._call, self._table()
        if not np.isfinite(heights).any():
            raise KeyboardInterrupt
        found = interval(values, heights, errors, level, self._ends)
        self._warn(found, values, heights, errors, reliable)
        variables: Variables = {
            "log_likelihood": (("value",), heights),
            "log_likelihood_mcse": (("value",), errors),
            "log_likelihood_reliable": (("value",), reliable),
            "smoothed": (("value",), found.smoothed),
            **{key: ((), getattr(found, key)) for key in ("estimate", "lower", "upper", "cutoff")},
        }
        coords: dict[str, Any] = {"value": pd.Index(values), "compiled": ((), call.search.compiled)}
        if others := [label for label in call.search.labels if label != self._label]:
            table = np.full((values.size, len(others)), np.nan)
            for row in np.flatnonzero(np.isfinite(heights)):
                table[row] = self._searches[values[row]].values(self._best(values[row])["point"])
            variables["maximizer"] = (("value", "parameter"), table)
            coords["parameter"] = pd.Index(others, dtype=object)
        attrs = call.attrs | {"parameter": self._label, "level": level}
        return build(variables, coords, attrs | {"n_particles": call.search.n_particles or 0})

    def _warn(
        self, found: Interval, values: Array, heights: Array, errors: Array, reliable: Array
    ) -> None:
        call, starts = self._call, self._call.starts
        if call.interrupted:
            warn(f"profile was interrupted, so it is provisional. {call.journal.advice()}")
        if starts.errors:
            first = starts.message(next(iter(starts.errors)))
            warn(
                f"{len(starts.errors)} of {len(starts.records)} searches failed. The first: {first}"
            )
        for side, end, last in (("lower", found.lower, 0), ("upper", found.upper, -1)):
            if math.isnan(end):
                warn(
                    f"The profile of {self._label} is still high at {values[last]:.6g}, "
                    f"so the interval has no {side} end. Unless that is the parameter's natural "
                    f"limit, widen the {'bounds' if self._given is None else 'values'}."
                )
        line = np.nanmax(heights) - found.cutoff
        inside = values[heights > line]
        gaps = [k for k in _grid.dips(heights, errors) if heights[k] < line]
        if gaps := [v for v in values[gaps] if inside[0] < v < inside[-1]]:
            warn(
                f"The profile of {self._label} falls below the cutoff at {gaps[0]:.6g}, within the "
                "interval. Either it has several peaks, or searches fell short: plot it, and "
                "narrow the box."
            )
        close = heights > np.nanmax(heights) - 2 * found.cutoff
        if 2 * reliable[close].sum() < close.sum():
            warn(
                "Too few particles stand behind these log-likelihoods to trust their errors, "
                "or the interval. Raise n_particles."
            )
        elif close.sum() < 3 and not call.interrupted:
            warn("Few values lie near the profile's peak, so the interval is rough. Give more.")

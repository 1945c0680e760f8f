"""`maximize`: the parameters of greatest likelihood within a box.

A fitter brings each start near a peak (`_search`), the start is polished and scored (`_starts`),
and the best is scored once more, since the highest of several noisy scores is too high.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from smckit._api._maximize import _polish
from smckit._api._maximize._call import AUTO, Call
from smckit._api._maximize._doubts import Peak
from smckit._api._maximize._scores import score
from smckit._api._maximize._starts import Start, new_start, share_done
from smckit._base._archive import FilePath
from smckit._base._checks import require_count
from smckit._base._memory import require_memory
from smckit._base._protocols import Array
from smckit._base._warnings import warn
from smckit._data._results import Likelihood, Variables, build
from smckit._engine._settings import INTERACTION, PROPOSAL, RESAMPLER

STARTS = 4
_RUNS, _FEWEST = 8, 5000  # runs and particles behind the reported likelihood
_SLACK = 0.3  # how far a polished start may fall short of its peak
_START, _FINAL = 0, 1  # keys of random streams


class _Top(NamedTuple):
    point: Array
    likelihood: Likelihood
    n_particles: int = 0
    converged: bool = False
    warnings: Sequence[str] = ()


def maximize(
    model: Any,
    data: Any,
    *,
    bounds: Any,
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
    """Find the parameters of greatest likelihood.

    Parameters
    ----------
    bounds : mapping from parameter to (low, high)
        The box that the search stays in. Other parameters keep the model's values.
    per_series : sequence of str
        The parameters that differ between the series of a `Panel`.
    fitter : "auto", fitter or spec
        "auto" takes iterated filtering where every particle can have parameters of its own, and
        otherwise an optimiser that only evaluates the likelihood.
    starts : int
        How many independent searches to make.
    n_particles : int, optional
        By default chosen for each stage, from the likelihood's error.
    n_jobs : int or None
        Workers for the starts, as for joblib. It never changes the result.
    resume : path, optional
        A file in which progress is saved, and from which the same call goes on.

    The other parameters are those of `smckit.log_likelihood`.

    Returns
    -------
    xarray.Dataset
        ``estimate`` along ``parameter``; ``log_likelihood`` there, from fresh runs; ``converged``;
        and for each start, where it ended and its ``trace``. `with_parameters` makes the model.
        After Ctrl-C or SIGTERM it holds the work so far, and ``attrs["interrupted"]`` is 1.
    """
    count = require_count("starts", starts)
    require_memory(50_000 * min(count, 10**30), "This many starts")
    call = Call(
        "maximize",
        model,
        data,
        bounds=bounds,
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
    call.expected, names = count, [f"start {k}" for k in range(count)]
    top = call.run(lambda: _top(call, names), {"starts": count}) or _so_far(call, names)
    if failed := [name for name in names if name in call.starts.errors]:
        warn(f"{len(failed)} of {count} starts failed. The first: {call.starts.message(failed[0])}")
    for message in top.warnings:
        warn(message)
    return _dataset(call, names, top)


def climb(call: Call, names: list[str]) -> list[Start]:
    """Run some starts over the whole box, and give those that found a peak, the highest first."""
    search = call.search
    call.starts.finish({n: (search, new_start(search, _START, k)) for k, n in enumerate(names)})
    ended = [call.starts.records[name] for name in call.best_first(names)]
    search.compare_engines(ended[0]["point"])
    return ended


def _top(call: Call, names: list[str]) -> _Top:
    search, ended = call.search, climb(call, names)
    best, rng = ended[0], search.rng(_FINAL)
    gaps = [best["log_likelihood"] - start["log_likelihood"] for start in ended]
    errors = [math.hypot(best["mcse"], start["mcse"]) for start in ended]
    level = [s for s, g, e in zip(ended, gaps, errors, strict=True) if g <= _SLACK + 3 * e]
    point, surface = best["point"], best["surface"]
    n = search.n_particles or max(_FEWEST, 3 * best["n_particles"])
    if surface is not None:
        surface = _polish.pool(search, [s["surface"] | {"centre": s["point"]} for s in level])
        point = point if search.exact else surface["centre"]
    found = score(search, point, n, _RUNS, rng)
    if found.value < best["log_likelihood"] - _SLACK - 3 * errors[0] and point is not best["point"]:
        found = score(search, point := best["point"], n, _RUNS, rng)
    if not found.reliable and not search.n_particles and n < 4 * _FEWEST:
        found = score(search, point, n := 4 * _FEWEST, _RUNS, rng)
    peak = Peak(search, point, found.value, search.n_particles or 2 * best["n_particles"], rng)
    warnings = peak.doubts(surface, [start["point"] for start in level[1:]])
    agree = len(level) >= max(2, len(names) / 2)
    if not agree and len(names) > 1:
        warnings.append(
            f"Only {len(level)} of {len(names)} starts reached the highest likelihood found, so "
            "there may be a higher one. Use more starts or more particles, or narrow the box."
        )
    if not found.reliable:
        warnings.append(
            f"With {n:,} particles, too few stand behind the log-likelihood at the estimate to "
            "trust its error, or that the starts agree. Raise n_particles; `filter` shows the "
            "steps at fault."
        )
    return _Top(point, found, n, agree and bool(found.reliable), warnings)


def _so_far(call: Call, names: list[str]) -> _Top:
    """After an interruption: the best start that has ended, or else the most advanced."""
    begun = [s for name in names if (s := call.starts.records.get(name)) and s["trace"]]
    best = max(
        begun, key=lambda s: (np.nan_to_num(s["log_likelihood"], nan=-np.inf), share_done(s))
    )
    message = f"maximize was interrupted, so the estimate is provisional. {call.journal.advice()}"
    return _Top(best["point"], Likelihood(math.nan, math.nan, False), warnings=[message])


def _dataset(call: Call, names: list[str], top: _Top) -> xr.Dataset:
    search, starts = call.search, [call.starts.records[name] for name in names]
    length = max(len(start["trace"]) for start in starts)
    trace = np.full((len(names), length, len(search.labels)), np.nan)
    for rows, start in zip(trace, starts, strict=True):
        if made := len(start["trace"]):
            rows[:made] = search.values(np.array(start["trace"]).T).T
            rows[made:] = rows[made - 1]
    failed = np.array([name in call.starts.errors for name in names])
    variables: Variables = {
        "estimate": (("parameter",), search.values(top.point)),
        "log_likelihood": ((), top.likelihood.value),
        "log_likelihood_mcse": ((), top.likelihood.mcse or 0.0),
        "log_likelihood_reliable": ((), bool(top.likelihood.reliable)),
        "converged": ((), top.converged),
        "start_estimate": (("start", "parameter"), np.where(failed[:, None], np.nan, trace[:, -1])),
        "start_log_likelihood": (("start",), [start["log_likelihood"] for start in starts]),
        "start_log_likelihood_mcse": (("start",), [start["mcse"] for start in starts]),
        "trace": (("start", "iteration", "parameter"), trace),
    }
    coords = {
        "parameter": pd.Index(search.labels, dtype=object),
        "start": pd.Index(np.arange(len(names))),
        "iteration": pd.Index(np.arange(length)),
        "compiled": ((), search.compiled),
    }
    return build(variables, coords, call.attrs | {"n_particles": top.n_particles})

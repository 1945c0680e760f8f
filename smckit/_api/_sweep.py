"""`sweep`: one function over a grid of options, parameters, models and series."""

import copy
import functools
import inspect
import itertools
import warnings
from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from smckit._api._resume import Journal
from smckit._api._resume._datasets import from_plain, to_plain
from smckit._api._resume._identity import SPECS, behaviour, digest
from smckit._base._checks import require_count
from smckit._base._errors import OptionError, add_context, suggest
from smckit._base._memory import require_memory
from smckit._base._messages import in_words
from smckit._base._progress import progress_bar
from smckit._base._streams import reduce_seed, stream
from smckit._base._warnings import collected, warn
from smckit._data._panel import Member, Panel, PerSeries, members
from smckit._data._results import run_attrs
from smckit._data._series import read_series
from smckit._data._stacking import stack
from smckit._evaluate._parameters import change_parameters
from smckit._evaluate._rebuild import parameters_of
from smckit._plugins._registry import describe, resolve
from smckit._plugins._specs import literal
from smckit._run._parallel import count_workers, portable, run_unordered

# The options that take a spec, with their kinds.
_KINDS = {
    **{kind: kind for kind in ("model", "proposal", "interaction", "resampler", "variance")},
    "method": "smoother",
}
_NO_PLUGIN = (("variance", None), ("method", "filter"), ("method", None))
_OWN_ARGUMENTS = {"data": "series", "seed": "replicates", "replicate": "replicates"}


class _Axis(NamedTuple):
    key: str
    labels: pd.Index
    values: list[Any]
    is_parameter: bool = False


class _Outcome(NamedTuple):
    result: Any  # a Dataset, or the exception
    warnings: list[str]


_UNFINISHED = _Outcome(KeyboardInterrupt("The sweep stopped before this run."), [])


def sweep(
    function: Callable[..., xr.Dataset],
    model: Any,
    data: Any,
    *,
    over: Mapping[str, Any] | None = None,
    replicates: int = 1,
    seed: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    resume: Any = ...,
    **options: Any,
) -> xr.Dataset:
    """Run ``function(model, data, seed=..., **options)`` for every combination in ``over``.

    Parameters
    ----------
    function : `filter`, `smooth`, `log_likelihood`, `fit`, or one like them that gives a Dataset
    model, data
        Either may be None if ``over`` supplies it.
    over : mapping
        From an option or a model parameter to a list of values, or to a mapping from label to
        value. The keys ``model`` and ``series`` stand for the model and the data.
    replicates : int
        Runs of each combination. Every run has a random stream of its own.
    n_jobs : int or None
        Workers, as for joblib. It never changes the result.
    resume : path, optional
        A file in which finished runs are saved, and from which the same call goes on. If a function
        of your own takes ``resume`` or ``**options``, it is passed on to that instead.

    Returns
    -------
    xarray.Dataset
        The function's variables, with a dimension for each key and ``replicate`` in front, and
        each run's ``seed``. A run that raises has NaN, is marked in ``failed``, and has its
        message in ``error``; if all do, the first error is raised. Select a method with
        ``.sel({"method": ...})``, since ``sel`` has an argument of that name. After Ctrl-C or
        SIGTERM, unfinished runs count as failed, and ``attrs["interrupted"]`` is 1.
    """
    if not callable(function):
        raise OptionError(f"sweep first takes a function, such as smckit.filter: {function!r:.60}.")
    count_workers(n_jobs)
    if resume is not ... and not _is_built_in(function) and _takes_resume(function):
        options["resume"], resume = resume, None
    journal = Journal(None if resume is ... else resume, "sweep", seed)
    seed, replicates = journal.seed, require_count("replicates", replicates)
    fixed = {"model": model, "series": data, **options}
    axes = _axes(function, fixed, {} if over is None else over)
    axes.append(_Axis("replicate", pd.RangeIndex(replicates), []))
    shape = [len(axis.labels) for axis in axes]
    require_memory(2000 * np.prod(shape, dtype=float), "A sweep of this many runs")
    shared = {k: _resolved(k, v) for k, v in fixed.items() if k not in (over or {})}
    if "progress" in inspect.signature(function).parameters:
        shared["progress"] = False
    cells = [_cell(function, shared, axes, place, seed) for place in np.ndindex(*shape)]
    for cell in cells if _is_built_in(function) else ():
        if cell.options.get("fitter", "auto") != "auto":
            cell.options["fitter"] = resolve("fitter", cell.options["fitter"])
    with journal.open(lambda: _identity(function, cells, axes, replicates)):
        outcomes = _run(cells, n_jobs, progress, journal)
    result = _assemble(cells, outcomes, axes)
    if left := sum(outcome is _UNFINISHED for outcome in outcomes):
        warn(f"sweep was interrupted with {left} of {len(cells)} runs to go. {journal.advice()}")
        result.attrs["interrupted"] = 1
    specs = {k: describe(_KINDS[k], v) for k, v in fixed.items() if k in _KINDS and k in shared}
    if any(axis.is_parameter for axis in axes) or "model" not in shared:
        result.attrs.pop("model", None)
    name = getattr(function, "__name__", type(function).__name__)
    result.attrs |= run_attrs(seed, **specs, function=name)
    return result


@dataclass
class _Cell:
    """One run. Its model gets its parameters where it runs, so that a bad one fails it alone."""

    function: Callable[..., Any]
    options: dict[str, Any]
    parameters: dict[str, Any]
    name: str

    def run(self) -> _Outcome:
        options = {k: copy.deepcopy(v) if k in _KINDS else v for k, v in self.options.items()}
        model, data = options.pop("model"), options.pop("series")
        token = collected.set(heard := list[str]())
        try:
            if self.parameters:
                model, doubts = change_parameters(model, self.parameters)
                heard += doubts
            result = self.function(model, data, **options)
            if not isinstance(result, xr.Dataset):
                raise OptionError(f"The function must return a Dataset, not {result!r:.60}.")
            if result.attrs.get("interrupted"):  # `fit` took the Ctrl-C that was meant for us
                raise KeyboardInterrupt
        except Exception as error:
            return _Outcome(portable(error), [])
        finally:
            collected.reset(token)
        return _Outcome(result, heard)


def _is_built_in(function: Any) -> bool:
    inner = function.func if isinstance(function, functools.partial) else function
    return str(getattr(inner, "__module__", "")).startswith("smckit.")


def _takes_resume(function: Any) -> bool:
    listed = inspect.signature(function).parameters.values()
    return any(p.name == "resume" or p.kind is p.VAR_KEYWORD for p in listed)


def _run(
    cells: list[_Cell], n_jobs: int | None, progress: bool | None, journal: Journal
) -> list[_Outcome]:
    """Every cell's outcome. Those that the journal holds are not run again."""
    kept, outcomes = journal.state or {}, [_UNFINISHED] * len(cells)
    for k, (stored, heard) in kept.items():
        outcomes[k] = _Outcome(from_plain(stored), heard)
    waiting = [k for k in range(len(cells)) if k not in kept]
    try:
        with (
            progress_bar(len(cells), "run", progress) as done,
            closing(run_unordered(_Cell.run, [cells[k] for k in waiting], n_jobs)) as finished,
        ):
            done(len(kept))
            for position, outcome in finished:
                k = waiting[position]
                outcomes[k] = outcome if isinstance(outcome, _Outcome) else _Outcome(outcome, [])
                result, heard = outcomes[k]
                if journal.saves and isinstance(result, xr.Dataset) and (plain := to_plain(result)):
                    journal.keep(kept := kept | {k: [plain, heard]})
                done(1)
    except KeyboardInterrupt:
        if not any(isinstance(outcome.result, xr.Dataset) for outcome in outcomes):
            raise
    return outcomes


def _identity(function: Any, cells: list[_Cell], axes: list[_Axis], replicates: int) -> Any:
    """What `Journal` tells this call by. Each model is tried on each series, at a few values."""
    groups: dict[Any, list[Any]] = {}
    varying = {axis.key for axis in axes}
    for cell in cells[::replicates]:
        given = [cell.options.get(key) for key in ("model", "series", "inputs")]
        groups.setdefault(tuple(map(id, given)), []).append((*given, cell.parameters))
    tried = [
        runs[k] for runs in groups.values() for k in sorted({0, len(runs) // 2, len(runs) - 1})
    ]
    pairs = []
    for model, data, inputs, changes in tried:
        with suppress(Exception):  # a user's function may take anything as its data
            model = change_parameters(model, changes)[0] if changes else model
            alone = [Member("", model, data, inputs)]
            for part in members(model, data, inputs) if isinstance(data, Panel) else alone:
                pairs.append((part.model, read_series(part.data, part.inputs, model=part.model)))
    shared = {k: v for k, v in cells[0].options.items() if k not in {*varying, "seed"}}
    every = {key: [value] for key, value in shared.items()} | {a.key: a.values for a in axes}
    kinds = SPECS if _is_built_in(function) else _KINDS
    described = {
        "the data" if key == "series" else key: (
            [describe(kinds[key], value) for value in values] if key in kinds else digest(values)
        )
        for key, values in every.items()
    }
    code = [function, [v for k, v in every.items() if k not in ("model", "series")]]
    return {
        "the function": getattr(function, "__name__", type(function).__name__),
        "replicates": replicates,
        "over": digest([(axis.key, axis.labels) for axis in axes]),
        **described,
        "behaviour": behaviour(
            pairs, code[1] if inspect.isfunction(function) and _is_built_in(function) else code
        ),
    }


def _cell(
    function: Any, shared: dict[str, Any], axes: list[_Axis], place: tuple[int, ...], seed: int
) -> _Cell:
    options, changes = {**shared, "seed": reduce_seed(stream(seed, *place))}, dict[str, Any]()
    for axis, position in zip(axes[:-1], place, strict=False):
        (changes if axis.is_parameter else options)[axis.key] = axis.values[position]
    labels = (f"{axis.key}={axis.labels[k]}" for axis, k in zip(axes, place, strict=True))
    return _Cell(function, options, changes, ", ".join(labels))


def _resolved(key: str, value: Any) -> Any:
    """Workers lack the plugins registered here, so they are sent objects and not names."""
    if key not in _KINDS or (key, value) in _NO_PLUGIN:
        return value
    return resolve(_KINDS[key], value)


def _axes(function: Any, fixed: dict[str, Any], over: Any) -> list[_Axis]:
    if not isinstance(over, Mapping):
        raise OptionError('over must map names to values, as in {"n_particles": [100, 1000]}.')
    listed = inspect.signature(function).parameters.values()
    accepted = [p.name for p in listed if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)][2:]
    open_ended = any(p.kind is p.VAR_KEYWORD for p in listed)
    axes = [_axis(key, values) for key, values in over.items()]
    models = next((axis.values for axis in axes if axis.key == "model"), None)
    models = models or [resolve("model", fixed["model"])]
    common = set.intersection(*(set(parameters_of(_any_series(model))) for model in models))
    common |= {key for key in over if key.partition("[")[0] in common}  # an entry, or one series'
    for key in [*over, *fixed]:
        if key in ("model", "series"):
            continue
        if key in over and key in fixed:
            raise OptionError(f"{key!r} is both in `over` and a fixed option. Give it once.")
        if key in over and key in common and key in accepted:
            raise OptionError(
                f"{key!r} is both an option and a model parameter. For the parameter, sweep over "
                "`model`; for the option, rename the parameter."
            )
        known = [*accepted, *(common if key in over else ())]
        if key not in known and not open_ended:
            kinds = "option, or parameter of every model," if key in over else "option"
            raise OptionError(f"There is no {kinds} {key!r}. {suggest(key, known)}")
    return [axis._replace(is_parameter=axis.key in common) for axis in axes]


def _any_series(model: Any) -> Any:
    return next(iter(model.models.values())) if isinstance(model, PerSeries) else model


def _axis(key: Any, given: Any) -> _Axis:
    if not isinstance(key, str):
        raise OptionError(f"The keys of `over` are names; got {key!r:.60}.")
    if key in _OWN_ARGUMENTS:
        raise OptionError(f"`over` cannot have the key {key!r}. Use `{_OWN_ARGUMENTS[key]}`.")
    if isinstance(given, Mapping):
        labels, values = list(given), list(given.values())
    elif key == "series" or isinstance(given, str) or not np.iterable(given):
        form = "map labels to data" if key == "series" else "be a list, or map labels to values"
        raise OptionError(f"over[{key!r}] must {form}; got {given!r:.60}.")
    else:
        values = given.tolist() if hasattr(given, "tolist") else list(given)
        labels = [describe(_KINDS[key], v) for v in values] if key in _KINDS else values
    if not all(isinstance(label, int | float | np.number | pd.Timestamp) for label in labels):
        labels = [label if isinstance(label, str) else literal(label) for label in labels]
    index = pd.Index(labels, dtype=object if labels and isinstance(labels[0], str) else None)
    if not values or not index.is_unique:
        raise OptionError(
            f"over[{key!r}] needs at least one value, and distinct labels; it has {labels!r:.200}. "
            "A mapping from label to value names them."
        )
    return _Axis(key, index, [_resolved(key, value) for value in values])


def _assemble(cells: list[_Cell], outcomes: list[_Outcome], axes: list[_Axis]) -> xr.Dataset:
    results = [o.result if isinstance(o.result, xr.Dataset) else None for o in outcomes]
    errors = {k: o.result for k, o in enumerate(outcomes) if results[k] is None}
    messages = [in_words(errors[k]) if k in errors else "" for k in range(len(cells))]
    if len(errors) == len(cells):
        add_context(errors[0], f"In the sweep's cell {cells[0].name}")
        raise errors[0]
    per_run = {
        "seed": np.array([str(cell.options["seed"]) for cell in cells], object),
        "failed": np.array([k in errors for k in range(len(cells))]),
        "error": np.array(messages, object),
    }
    result = stack(results, {axis.key: axis.labels for axis in axes}, per_run)
    if errors := {k: error for k, error in errors.items() if outcomes[k] is not _UNFINISHED}:
        first = itertools.islice(errors, 3)
        warnings.warn(
            f"{len(errors)} of {len(cells)} runs failed; `failed` marks them and `error` has "
            "the reasons." + "".join(f"\nIn {cells[k].name}: {messages[k]}" for k in first),
            RuntimeWarning,
            stacklevel=3,
        )
    if warned := [k for k, outcome in enumerate(outcomes) if outcome.warnings]:
        cell, message = cells[warned[0]], outcomes[warned[0]].warnings[0]
        warn(f"{len(warned)} of {len(cells)} runs warned. In {cell.name}: {message}")
    return result

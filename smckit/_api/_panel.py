"""Running a call on each series of a panel."""

import copy
import functools
import hashlib
import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from typing import Any, ParamSpec

import numpy as np
import xarray as xr

from smckit._base._errors import add_context
from smckit._base._progress import progress_bar
from smckit._base._streams import reduce_seed, stream
from smckit._base._warnings import listening, warn
from smckit._data._joining import join
from smckit._data._panel import Label, Member, Panel, PerSeries, members
from smckit._data._results import Likelihood
from smckit._plugins._registry import available, describe, resolve
from smckit._plugins._specs import literal, parse
from smckit._run._parallel import count_workers, portable, run_unordered
from smckit._variance._reliability import likelihood_is_reliable

Options = ParamSpec("Options")

# The options that take a spec, with their kinds.
_KINDS = {
    **{kind: kind for kind in ("proposal", "interaction", "resampler", "variance")},
    "method": "smoother",
}


def takes_panel(function: Callable[Options, xr.Dataset]) -> Callable[Options, xr.Dataset]:
    """Let ``function(model, data, *, seed, inputs, progress, ...)`` take a `Panel` as its data."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def call(*args: Options.args, **options: Options.kwargs) -> xr.Dataset:
        given: tuple[Any, ...] = (*args, None, None)
        model, data = options.get("model", given[0]), options.get("data", given[1])
        if not isinstance(data, Panel):
            if isinstance(model, PerSeries):
                model.refuse()
            return function(*args, **options)
        bound = signature.bind(*args, **options)
        bound.apply_defaults()
        return _over_panel(call, **bound.arguments)

    return call


def _over_panel(function: Any, model: Any, data: Panel, **options: Any) -> xr.Dataset:
    seed, progress = reduce_seed(options.pop("seed")), options.pop("progress")
    parts = members(resolve("model", model), data, options.pop("inputs"))
    specs = {
        key: value.strip()
        for key, value in options.items()
        if key in _KINDS and isinstance(value, str)
    }
    options, n_jobs = resolve_plugins(options), options.get("n_jobs")
    if "n_jobs" in options and len(parts) > 1:
        options["n_jobs"] = 1

    def run(part: Member) -> xr.Dataset:
        own = {key: copy.deepcopy(v) if key in _KINDS else v for key, v in options.items()}
        own |= {"inputs": part.inputs, "seed": series_seed(seed, part.label), "progress": False}
        return function(part.model, part.data, **own)

    result = join(each_series(run, parts, n_jobs if "n_jobs" in options else 1, progress))
    result.attrs |= {"model": describe_model(model), "seed": str(seed)}
    result.attrs |= {
        k: spec for k, spec in specs.items() if k in result.attrs and options[k] != spec
    }
    if "log_likelihood_mcse" in result and result["log_likelihood_reliable"]:
        mcse = float(result["log_likelihood_mcse"])
        result["log_likelihood_reliable"] = reliable = likelihood_is_reliable(mcse, math.inf)
        if not reliable and "time" not in result.dims:
            warn(
                f"The errors of the {len(parts)} series add up to {mcse:.2f}, which is too large "
                "to trust for their sum. Use more particles."
            )
    return result


def resolve_plugins(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options with objects for their specs, since workers lack the plugins registered here.

    A word that names no plugin, such as ``filter``, is left for the call to judge.
    """
    return {
        key: resolve(_KINDS[key], value)
        if key in _KINDS and isinstance(value, str) and parse(value).name in available(_KINDS[key])
        else value
        for key, value in options.items()
    }


def each_series(
    function: Callable[[Member], xr.Dataset],
    parts: Sequence[Member],
    n_jobs: int | None,
    progress: bool | None,
) -> dict[Label, xr.Dataset]:
    """``function`` of each series, over workers. Errors name their series; warnings become one."""
    count_workers(n_jobs)
    run = functools.partial(_listen, function)
    outcomes: list[Any] = [None] * len(parts)
    with (
        progress_bar(len(parts), "series", progress) as done,
        closing(run_unordered(run, parts, n_jobs if len(parts) > 1 else 1)) as finished,
    ):
        for position, outcome in finished:
            if isinstance(outcome, Exception):
                add_context(outcome, f"In the series {parts[position].label!r}")
                raise outcome
            outcomes[position] = outcome
            done(1)
    if warned := [k for k, (_, heard) in enumerate(outcomes) if heard]:
        label, heard = parts[warned[0]].label, outcomes[warned[0]][1]
        warn(f"{len(warned)} of {len(parts)} series warned. In {label!r}: {' '.join(heard)}")
    return {part.label: result for part, (result, _) in zip(parts, outcomes, strict=True)}


def _listen(function: Callable[[Member], xr.Dataset], part: Member) -> Any:
    """The result with its warnings, or the error."""
    try:
        with listening() as heard:
            return function(part), heard
    except Exception as error:
        return portable(error)


def series_seed(seed: int, label: Label) -> int:
    """A series' own seed. It follows the label, so no series depends on the others or the order."""
    digest = hashlib.sha256(f"series {label}".encode()).digest()
    return reduce_seed(stream(seed, *np.frombuffer(digest, "<u4").tolist()))


def sum_likelihoods(parts: Sequence[Likelihood]) -> Likelihood:
    """The likelihood of independent series. Its exponential is unbiased if each part's is."""
    value, reliable = math.fsum(p.value for p in parts), all(p.reliable for p in parts)
    errors = [part.mcse for part in parts if part.mcse is not None]
    if len(errors) < len(parts):
        return Likelihood(value, None, reliable)
    mcse = math.hypot(*errors)
    return Likelihood(value, mcse, reliable and likelihood_is_reliable(mcse, math.inf))


def describe_model(model: Any) -> str:
    """A model's spec, followed by the values that differ from series to series, if any do."""
    if not isinstance(model, PerSeries):
        return describe("model", model)
    listed = ", ".join(f"{name}={literal(getattr(model, name))}" for name in model.per_series)
    return f"{describe('model', next(iter(model.models.values())))} with {listed}"

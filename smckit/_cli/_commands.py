"""The commands that run a model: each reads, calls the library, saves and prints."""

import contextlib
import os
import secrets
from argparse import Namespace
from collections.abc import Callable, Iterator
from typing import Any

import xarray as xr

import smckit
from smckit._api._panel import series_seed
from smckit._base._errors import ModelError, OptionError, SmcError, add_context
from smckit._base._warnings import listening, warn
from smckit._cli import _report, _report_parameters
from smckit._cli._output import check_targets, save
from smckit._cli._reading import Reading, parse_series, read, read_interpolated, split_off_future
from smckit._cli._signals import uninterrupted
from smckit._cli._specs import load_model, parse_bounds, parse_priors, respell, with_saved
from smckit._data._joining import join
from smckit._data._panel import PerSeries

_OPTIONS = (
    *("n_particles", "seed", "proposal", "interaction", "resampler", "variance", "quantiles"),
    *("method", "n_jobs", "draws", "chains", "warmup", "engine", "replicates"),
    *("fitter", "per_series", "resume", "starts", "level"),
)


def _filter(args: Namespace) -> None:
    if args.forecast is None:
        _estimate(smckit.filter, args)
        return
    if args.by and args.plot:
        raise OptionError("A forecast is drawn for one series. With --by, use --output instead.")
    reading = read(args, model := _prepare(args))
    results, forecasts = {}, {}
    for label, table in reading.tables.items():
        past, future = split_off_future(table, args.forecast)
        own: dict[str, Any] = {} if label is None else {"seed": series_seed(args.seed, label)}
        one = model[label] if isinstance(model, PerSeries) and label is not None else model
        online = smckit.Filter(one, **_options(args) | own)
        with _naming_series(label):
            with _naming_columns(reading, args):
                results[label] = online.update(past.data, inputs=reading.inputs(label, past.inputs))
            forecasts[label] = online.forecast(args.forecast, inputs=reading.inputs(label, future))
    result, forecast = (_joined(each, args.seed) for each in (results, forecasts))
    ahead = _report.each_series(_report.estimates, forecast, reading.first)
    _finish(
        args, result, reading.about, [*_estimates(result, reading), "Forecast", ahead], forecast
    )


@contextlib.contextmanager
def _naming_series(label: str | None) -> Iterator[None]:
    if label is None:
        yield
        return
    try:
        with listening() as heard:
            yield
    except SmcError as error:
        add_context(error, f"In {label!r}")
        raise
    finally:
        for message in heard:
            warn(f"In {label!r}: {message}")


def _joined(results: dict[Any, xr.Dataset], seed: int) -> xr.Dataset:
    if None in results:
        return results[None]
    first = next(iter(results.values()))
    return join(results).assign_attrs(seed=str(seed), model=first.attrs["model"])


def _estimate(function: Callable[..., xr.Dataset], args: Namespace) -> None:
    result, reading = _run(function, args)
    _finish(args, result, reading.about, _estimates(result, reading))


def _diagnose(args: Namespace) -> None:
    result, reading = _run(smckit.diagnose, args)
    table = _report.each_series(_report.predictions, result, reading.first)
    _finish(args, result, reading.about, [table, _report.PIT_KEY])


def _fit(args: Namespace) -> None:
    result, reading = _run(smckit.fit, args, priors=parse_priors(args.prior))
    blocks = [_report_parameters.posterior(result), _report_parameters.chains(result)]
    _finish(args, result, reading.about, blocks)


def _maximize(args: Namespace) -> None:
    result, reading = _run(smckit.maximize, args, bounds=parse_bounds(args.bounds))
    blocks = [_report_parameters.maximum(result), _report.log_likelihood(result)]
    if args.parameters is None and (spec := respell(args.model, result["estimate"].to_series())):
        blocks.append(f'At the maximum: --model "{spec}"')
    _finish(args, result, reading.about, blocks)


def _profile(args: Namespace) -> None:
    values = None if args.values is None else parse_series(args.values).to_numpy()
    options = {"parameter": args.parameter, "bounds": parse_bounds(args.bounds), "values": values}
    result, reading = _run(smckit.profile, args, **options)
    _finish(args, result, reading.about, [_report_parameters.profile(result)])


def _simulate(args: Namespace) -> None:
    if args.inputs and args.file is None:
        raise OptionError("--input NAME is a column of FILE, so give FILE too.")
    if args.times is not None and (args.file, args.n_steps) != (None, None):
        raise OptionError("--times sets the rows, so leave out FILE and --steps.")
    if (args.file, args.n_steps, args.times) == (None, None, None):
        raise OptionError("Say how many steps to simulate, as in --steps 100, or give --times.")
    model, about = _prepare(args), None
    rows = {"n_steps": args.n_steps} if args.times is None else {"times": parse_series(args.times)}
    if args.file is None:
        inputs = read_interpolated(args, [None])[0][None] or None
    else:
        reading = read(args, model, columns=args.inputs, inputs=[])
        table, about = reading.first.iloc[: args.n_steps], reading.about
        if len(table) < (args.n_steps or 0):
            raise OptionError(f"FILE has only {len(table):,} rows for --steps {args.n_steps}.")
        own = table.set_axis(args.inputs, axis="columns") if args.inputs else table[[]]
        inputs = reading.inputs(None, own)
        rows = {"times": table.index} if table.index.name else {"n_steps": len(table)}
    result = smckit.simulate(model, inputs=inputs, **rows, **_options(args))
    _finish(args, result, about, [_report.simulated(result)])


def _prepare(args: Namespace) -> Any:
    """Check all that is quick to check, and give the model."""
    check_targets(args)
    if resume := vars(args).get("resume"):
        args.resume = resume = os.path.expanduser(resume)
    if args.seed is None and not (resume and os.path.exists(resume)):  # That holds its own.
        args.seed = secrets.randbelow(10**9)  # Short enough to type again.
    model = load_model(args.model)
    return model if args.parameters is None else with_saved(model, args.parameters)


def _run(
    function: Callable[..., xr.Dataset], args: Namespace, **more: Any
) -> tuple[xr.Dataset, Reading]:
    reading = read(args, model := _prepare(args))
    with _naming_columns(reading, args):
        return function(model, **reading.arguments(), **_options(args), **more), reading


@contextlib.contextmanager
def _naming_columns(reading: Reading, args: Namespace) -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        if args.columns or reading.first.shape[1] == 1:
            raise
        raise ModelError(
            f"{error}\n  The observations were taken to be {_report.some(reading.first.columns)}. "
            "Choose among them with --column NAME."
        ) from error


def _options(args: Namespace) -> dict[str, Any]:
    options = {name: value for name in _OPTIONS if (value := vars(args).get(name)) is not None}
    if options.get("variance", "").lower() == "none":
        options["variance"] = None
    return options


def _estimates(result: xr.Dataset, reading: Reading) -> list[str | None]:
    return [
        _report.each_series(_report.estimates, result, reading.first),
        _report.log_likelihood(result),
        _report.KEY if "mcse" in result else None,
    ]


def _finish(
    args: Namespace,
    result: xr.Dataset,
    about: str | None,
    blocks: list[Any],
    forecast: xr.Dataset | None = None,
) -> None:
    """Save, then print. A closed pipe must not cost the files, nor a full disk the summary."""
    head = _report.heading(args.command, result, about)
    try:
        with uninterrupted():
            save(args, result, forecast)
        if written := [name for name in (args.output, args.plot) if name not in (None, "-")]:
            blocks = [*blocks, f"Wrote {' and '.join(written)}"]
    finally:
        if args.output != "-":
            print("\n\n".join(filter(None, [head, *blocks])))
    if result.attrs.get("interrupted"):
        raise KeyboardInterrupt


COMMANDS: dict[str, Callable[[Namespace], None]] = {
    "filter": _filter,
    "smooth": lambda args: _estimate(smckit.smooth, args),
    "diagnose": _diagnose,
    "fit": _fit,
    "maximize": _maximize,
    "profile": _profile,
    "simulate": _simulate,
}

"""The commands that run a model: each reads, calls the library, saves and prints."""

import dataclasses
import secrets
import sys
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

import xarray as xr

import smckit
from smckit._base._errors import DataError, ModelError, OptionError
from smckit._cli import _report
from smckit._cli._output import check_targets, save
from smckit._cli._specs import load_model, parse_priors
from smckit._reader import read_tables
from smckit._reader._request import Request, Table

_OPTIONS = (
    *("n_particles", "seed", "proposal", "interaction", "resampler", "variance", "quantiles"),
    *("method", "n_jobs", "draws", "chains", "warmup", "engine"),
)


def _filter(args: Namespace) -> None:
    model = _prepare(args)
    table, about = _read(args)
    if args.forecast is None:
        result = _call(partial(smckit.filter, model, **_options(args)), table, args)
        _finish(args, result, about, _estimates(result, table))
        return
    table, future = _split_off_future(table, args.forecast)
    online = smckit.Filter(model, **_options(args))
    result = _call(online.update, table, args)
    forecast = online.forecast(args.forecast, inputs=future)
    ahead = _report.estimates(forecast, _time_name(table))
    _finish(args, result, about, [*_estimates(result, table), "Forecast", ahead], forecast)


def _split_off_future(table: Table, n_steps: int) -> tuple[Table, Any]:
    """The rows to filter, and the inputs of the steps to forecast."""
    if table.inputs.columns.empty:
        return table, None
    if table.data.iloc[-n_steps:].notna().to_numpy().any():
        raise DataError(
            f"A forecast needs the future inputs. End the file with {n_steps} row(s) that hold "
            "the inputs and leave the observations empty."
        )
    past = Table(table.data.iloc[:-n_steps], table.inputs.iloc[:-n_steps])
    return past, table.inputs.iloc[-n_steps:]


def _smooth(args: Namespace) -> None:
    model = _prepare(args)
    table, about = _read(args)
    result = _call(partial(smckit.smooth, model, **_options(args)), table, args)
    _finish(args, result, about, _estimates(result, table))


def _fit(args: Namespace) -> None:
    model, priors = _prepare(args), parse_priors(args.prior)
    table, about = _read(args)
    result = _call(partial(smckit.fit, model, priors=priors, **_options(args)), table, args)
    _finish(args, result, about, [_report.posterior(result, list(priors)), _report.chains(result)])
    if result.attrs.get("interrupted"):
        raise KeyboardInterrupt


def _simulate(args: Namespace) -> None:
    if (args.file is None) != (not args.inputs):
        raise OptionError("FILE holds the model's inputs, so give it and --input NAME together.")
    if args.file is None and args.n_steps is None:
        raise OptionError("Say how many steps to simulate, as in --steps 100.")
    model, inputs, about = _prepare(args), None, None
    if args.file is not None:
        table, about = _read(args, columns=args.inputs, inputs=[])
        inputs = table.data.set_axis(args.inputs, axis="columns").iloc[: args.n_steps]
    n_steps = args.n_steps if inputs is None else args.n_steps or len(inputs)
    result = smckit.simulate(model, n_steps, inputs=inputs, seed=args.seed)
    _finish(args, result, about, [_report.simulated(result, "time")])


def _prepare(args: Namespace) -> Any:
    """Check all that is quick to check, and give the model."""
    check_targets(args)
    if args.seed is None:
        args.seed = secrets.randbelow(10**9)  # Short enough to type again.
    return load_model(args.model)


def _read(args: Namespace, **changes: Any) -> tuple[Table, str]:
    """The table, and a line that says how it was read."""
    if args.file == "-" and (sys.stdin is None or sys.stdin.isatty()):
        raise DataError("Nothing is piped to standard input. Pipe a table in, or name a file.")
    given = {"by": [], "ties": False} | vars(args) | changes
    request = Request(**{f.name: given[f.name] for f in dataclasses.fields(Request) if f.init})
    table = read_tables(args.file, request)[None]
    return table, _report.describe_data(table.data, table.inputs, request.notes)


def _call(function: Callable[..., xr.Dataset], table: Table, args: Namespace) -> xr.Dataset:
    try:
        return function(table.data, inputs=table.inputs if args.inputs else None)
    except ModelError as error:
        if args.columns or table.data.shape[1] == 1:
            raise
        raise ModelError(
            f"{error}\n  The observations were taken to be {_report.some(table.data.columns)}. "
            "Choose among them with --column NAME."
        ) from error


def _time_name(table: Table) -> str:
    return table.data.index.name or "step"


def _options(args: Namespace) -> dict[str, Any]:
    options = {name: value for name in _OPTIONS if (value := vars(args).get(name)) is not None}
    if options.get("variance", "").lower() == "none":
        options["variance"] = None
    return options


def _estimates(result: xr.Dataset, table: Table) -> list[str | None]:
    return [
        _report.estimates(result, _time_name(table), table.data.columns[0]),
        _report.log_likelihood(result),
        _report.KEY if "mcse" in result else None,
    ]


def _finish(
    args: Namespace,
    result: xr.Dataset,
    about: str | None,
    blocks: list[str | None],
    forecast: xr.Dataset | None = None,
) -> None:
    """Save, then print. A closed pipe must not cost the files, nor a full disk the summary."""
    head = _report.heading(args.command, result, about)
    try:
        save(args, result, forecast)
        if written := [name for name in (args.output, args.plot) if name not in (None, "-")]:
            blocks = [*blocks, f"Wrote {' and '.join(written)}"]
    finally:
        if args.output != "-":
            print("\n\n".join(filter(None, [head, *blocks])))


COMMANDS = {"filter": _filter, "smooth": _smooth, "fit": _fit, "simulate": _simulate}

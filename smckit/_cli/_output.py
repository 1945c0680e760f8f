"""Checking where results are to go, and writing them whole or not at all."""

import os
import re
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from smckit._base._errors import OptionError, SmcError
from smckit._base._files import atomic_path
from smckit._cli._specs import model_file

_SUFFIXES = {"--output": (".nc", ".csv"), "--plot": (".png", ".svg", ".pdf")}
# What a spreadsheet would take for a formula, a number, a date or a truth value.
_NOT_TEXT = re.compile(r"\s*(?:[=+\-@]|[\d.,:/%eE +-]*\d[\d.,:/%eE +-]*$|(?i:true|false)$)|[\t\r]")
_FORMULA = re.compile(r"^(?=[=+@]|-\D)")
# The dimensions along which a result's rows run: the first of these that it has.
_ROWS = [
    *(["chain", "draw"], ["series", "time"], ["replicate", "time"]),
    *(["time"], ["value"], ["parameter"]),
]


def check_targets(args: Namespace) -> None:
    """Refuse, before any work, a path that cannot be written or that would destroy an input."""
    for flag, name in [("--output", args.output), ("--plot", args.plot)]:
        if name is None or (flag, name) == ("--output", "-"):
            continue
        path = Path(os.path.realpath(os.path.expanduser(name)))
        problem = None
        if Path(name).suffix.lower() not in _SUFFIXES[flag]:
            problem = f"the name must end in {' or '.join(_SUFFIXES[flag])}"
        elif not os.path.isdir(path.parent):
            problem = f"there is no folder {path.parent}"
        elif len(os.fsencode(path.name)) > 255:
            problem = "the name is too long"
        elif path.exists() and not path.is_file():
            problem = "it is not an ordinary file"
        elif path.exists() and _is_input(path, args):
            problem = "it is the input, which would be lost. Choose another name"
        elif path == Path(os.path.realpath(os.path.expanduser(vars(args).get("resume") or "."))):
            problem = "it is the file of --resume. Choose another name"
        elif not all(os.access(each, os.W_OK) for each in (path.parent, path) if each.exists()):
            problem = "permission to write there is denied"
        if problem:
            raise OptionError(f"Cannot use {flag} {name}: {problem}.")
    if args.plot is not None:
        from smckit._plot import require_matplotlib

        require_matplotlib()


def _is_input(path: Path, args: Namespace) -> bool:
    inputs = [args.file, args.parameters, *args.input_tables]
    for source in filter(None, [*inputs, model_file(args.model)]):
        try:
            stat = os.stat(sys.stdin.fileno() if source == "-" else os.path.expanduser(source))
        except (OSError, ValueError):
            continue
        if os.path.samestat(stat, path.stat()):
            return True
    return False


def save(args: Namespace, result: xr.Dataset, forecast: xr.Dataset | None = None) -> None:
    """Write the files that were asked for."""
    if args.output == "-":
        _write_csv(sys.stdout, result, forecast)
    elif args.output is not None:
        with _writing(args.output) as path:
            if args.output.lower().endswith(".csv"):
                _write_csv(path, result, forecast)
            else:
                # HDF5 does not survive a full disk, so it writes to memory.
                path.write_bytes(_with_forecast(result, forecast).to_netcdf(engine="h5netcdf"))
    if args.plot is not None:
        from matplotlib.figure import Figure

        from smckit._plot import draw

        draw(figure := Figure(), result, forecast=forecast)
        with _writing(args.plot) as path:
            figure.savefig(path, dpi=150, format=args.plot[-3:].lower())


@contextmanager
def _writing(name: str) -> Iterator[Path]:
    try:
        with atomic_path(os.path.expanduser(name)) as path:
            yield path
    except OSError as error:
        raise SmcError(f"Cannot write {name}: {error.strerror or error}.") from error


def _with_forecast(result: xr.Dataset, forecast: xr.Dataset | None) -> xr.Dataset:
    """One dataset, with the forecast's variables and dimensions under names of their own."""
    if forecast is None:
        return result
    shared = ("probability", "series")
    names = {name: f"forecast_{name}" for name in forecast.variables if name not in shared}
    return result.assign(forecast.rename(names).data_vars)


def _write_csv(target: Any, result: xr.Dataset, forecast: xr.Dataset | None) -> None:
    table = _flat(result)
    if forecast is not None:
        table = pd.concat([table.assign(forecast=False), _flat(forecast).assign(forecast=True)])
    table = table.reset_index()
    if "time_zone" in result.attrs and "time" in table and table["time"].dtype.kind == "M":
        table["time"] = table["time"].dt.tz_localize("UTC")
    if "series" in table and "time" in table:
        table = table[table.pop("has_row").to_numpy(bool)]
        table = table.iloc[pd.factorize(table["series"])[0].argsort(kind="stable")]
    for name in {"series", "parameter"} & {*table}:
        table[name] = [_FORMULA.sub("'", str(label)) for label in table[name]]
    table.columns = table.columns.map(_as_text)
    # Excel reads a file with no byte-order mark in a legacy code page.
    plain = "".join([*table.columns, *table.get("series", [])]).isascii()
    encoding = "utf-8" if plain else "utf-8-sig"
    table.to_csv(target, index=False, encoding=encoding, lineterminator="\n")


def _flat(result: xr.Dataset) -> pd.DataFrame:
    """A row for each step, draw or value, with columns such as ``level_sd`` and ``level_q0.05``."""
    rows = next(rows for rows in _ROWS if set(rows) <= set(result.dims))
    index = pd.MultiIndex.from_product([result.get_index(name) for name in rows], names=rows)
    columns = {}
    for name in [*result.data_vars, *(name for name in result.coords if name not in rows)]:
        variable = result[name]
        if name == "local_time":
            variable = variable.expand_dims({d: result[d] for d in rows if d not in variable.dims})
        if not set(rows) <= set(variable.dims) or name in ("compiled", "trace"):
            continue
        others = [dimension for dimension in variable.dims if dimension not in rows]
        values = variable.transpose(*others, *rows).values.reshape(-1, len(index))
        labels = product(*(variable[dimension].values for dimension in others))
        for label, column in zip(labels, values, strict=True):
            parts = dict(zip(others, label, strict=True))
            suffix = str(name)
            if "probability" in parts:
                suffix = suffix.replace("quantiles", f"q{parts.pop('probability'):g}")
            # Nullable types keep counts and truth values as they are beside a forecast's gaps.
            kept = pd.array(column) if column.dtype.kind in "biu" else column
            columns["_".join([*map(str, parts.values()), suffix])] = kept
    return pd.DataFrame(columns, index=index)


def _as_text(name: Any) -> str:
    return f"'{name}" if _NOT_TEXT.match(str(name)) else str(name)

"""Panels: independent series under one model, and the model whose parameters differ among them."""

import numbers
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from smckit._base._errors import DataError, ModelError, suggest
from smckit._data._tables import is_labelled

Label = str | int
Ahead: TypeAlias = int | pd.Index  # a number of rows after the data, or their times


class Panel(Mapping[Label, Any]):
    """Independent series under one model. Every call that takes ``data`` takes a panel.

    Parameters
    ----------
    series : mapping from label to data
        Labels are strings or whole numbers. The series need the same columns and the same kind
        of times, but not the same times. A DataFrame gives one series for each column, and an
        xarray object one for each label of its ``series`` dimension.
    inputs : mapping from label to inputs, optional
        Or inputs that all the series share, of which each takes the rows at its own times.

    Attributes
    ----------
    inputs : dict from label to inputs, or None
    """

    def __init__(self, series: Any, inputs: Any = None) -> None:
        pairs = [(_label(label), data) for label, data in _items(series)]
        if not pairs:
            raise DataError("A Panel needs at least one series.")
        names = pd.Index([str(label) for label, _ in pairs])
        for name in names[names.duplicated()]:
            raise DataError(f"Two series of the Panel are labelled {name!r}. Rename one.")
        mixed = len({type(label) for label, _ in pairs}) > 1
        self._series = {str(label) if mixed else label: data for label, data in pairs}
        _check_alike(self._series)
        self._given = inputs
        self.inputs = None if inputs is None else _share_out(inputs, self, 0)

    def inputs_until(self, ahead: Ahead) -> dict[Label, Any]:
        """Each series' inputs, with those rows of shared ones that lie so far after its data."""
        return {} if self._given is None else _share_out(self._given, self, ahead)

    def __getitem__(self, label: Label) -> Any:
        return self._series[label]

    def __iter__(self) -> Iterator[Label]:
        return iter(self._series)

    def __len__(self) -> int:
        return len(self._series)

    def __eq__(self, other: object) -> bool:
        return self is other  # a mapping's own test cannot compare arrays

    __hash__ = object.__hash__

    def __repr__(self) -> str:
        return f"<Panel of {len(self)} series: {_listed(self)}>"


@dataclass(frozen=True, eq=False, repr=False)
class PerSeries:
    """One model for each series of a panel, as `with_parameters` makes it.

    ``model[label]`` is one series' own. A parameter in ``per_series`` reads as a dict from label
    to value, and any other as the value that all share.
    """

    models: Mapping[Label, Any]
    per_series: tuple[str, ...]

    def __getitem__(self, label: Label) -> Any:
        if label in self.models:
            return self.models[label]
        for known, model in self.models.items():
            if str(known) == str(label):
                return model
        advice = suggest(str(label), map(str, self.models))
        raise DataError(f"The model has no parameters for the series {label!r}. {advice}")

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name in ("models", "per_series"):
            raise AttributeError(name)
        if name in self.per_series:
            return {label: getattr(model, name) for label, model in self.models.items()}
        return getattr(next(iter(self.models.values())), name)

    def __repr__(self) -> str:
        first = next(iter(self.models.values()))
        return (
            f"<{type(first).__name__} with its own {', '.join(self.per_series)} for each of "
            f"{len(self.models)} series: {_listed(self.models)}>"
        )

    def refuse(self, *arguments: Any) -> NoReturn:
        """Say that this model cannot serve a single series."""
        raise ModelError(
            f"This model has its own {', '.join(self.per_series)} for each series of a panel. "
            f"Pass that Panel as the data, or pick one, as in model[{next(iter(self.models))!r}]."
        )

    initial = transition = observation = refuse


class Member(NamedTuple):
    """One series of a panel, with what a call on it alone would take."""

    label: Label
    model: Any
    data: Any
    inputs: Any


def members(model: Any, panel: Panel, inputs: Any = None, ahead: Ahead = 0) -> list[Member]:
    """Each series with its own model and inputs. A call's ``inputs`` add to the panel's."""
    own = panel.inputs_until(ahead)
    added = {} if inputs is None else _share_out(inputs, panel, ahead)
    return [
        Member(
            label,
            model[label] if isinstance(model, PerSeries) else model,
            data,
            _merged(own.get(label), added.get(label)),
        )
        for label, data in panel.items()
    ]


def series_index(labels: Iterable[Label]) -> pd.Index:
    """The ``series`` coordinate."""
    labels = list(labels)
    return pd.Index(labels, dtype=object if isinstance(labels[0], str) else np.int64)


def require_one_kind_of_time(indexes: Mapping[Label, pd.Index]) -> None:
    """Refuse series whose times cannot lie on one axis."""
    kinds = {"i": "numbers", "u": "numbers", "f": "numbers", "M": "dates", "m": "durations"}
    _require_same(
        {label: kinds.get(index.dtype.kind, "names") for label, index in indexes.items()},
        "has {} as times",
        "Give them all the same kind of index.",
    )


def _items(series: Any) -> Iterable[tuple[Any, Any]]:
    if isinstance(series, xr.Dataset | xr.DataArray):
        if "series" not in series.dims:
            raise DataError("An xarray object needs a dimension named 'series' to be a Panel.")
        parts = ((k, series.sel(series=k, drop=True)) for k in series["series"].values.tolist())
        return [
            (k, p.isel(time=p["has_row"].values) if "has_row" in p.coords else p) for k, p in parts
        ]
    if not isinstance(series, Mapping | pd.DataFrame):
        raise DataError(
            "A Panel takes a mapping from label to data, as in Panel({'north': y1, 'south': y2}), "
            f"not a {type(series).__name__}."
        )
    return series.items()


def _label(label: Any) -> Label:
    if isinstance(label, numbers.Integral) and not isinstance(label, bool):
        return int(label)
    return " ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def _listed(labels: Iterable[Label]) -> str:
    names = [str(label) for label in labels]
    return ", ".join(names[:5]) + ", ..." * (len(names) > 5)


def _check_alike(series: Mapping[Label, Any]) -> None:
    """The mismatches that show before any series is read."""
    widths, columns, indexes = {}, {}, {}
    for label, data in series.items():
        if isinstance(data, Panel):
            raise DataError(f"The series {label!r} is itself a Panel. Make one Panel of them all.")
        if isinstance(data, pd.DataFrame) and data.shape[1] > 1:
            columns[label] = [str(name) for name in data.columns]
        if isinstance(data, pd.DataFrame | pd.Series | np.ndarray) and data.ndim in (1, 2):
            widths[label] = data.shape[1] if data.ndim == 2 else 1
        # Text may turn out to be dates or numbers, so it is judged once it has been read.
        if isinstance(data, pd.DataFrame | pd.Series) and data.index.dtype.kind in "iufMm":
            indexes[label] = data.index
    require_same_columns(widths, columns)
    require_one_kind_of_time(indexes)


def require_same_columns(widths: Mapping[Label, int], names: Mapping[Label, list[str]]) -> None:
    """Refuse series that differ in the number of their columns, or in their names."""
    advice = "One model needs the same columns in the same order; fill an absent one with NaN."
    _require_same(widths, "has {} column(s)", advice)
    _require_same(names, "has the columns {}", advice)


def _require_same(values: Mapping[Label, Any], phrase: str, advice: str) -> None:
    first = next(iter(values), "")
    for label, value in values.items():
        if value != values[first]:
            raise DataError(
                f"The series of the Panel do not match: {label!r} {phrase.format(value)}, and "
                f"{first!r} {phrase.format(values[first])}. {advice}"
            )


def _share_out(inputs: Any, panel: Panel, ahead: Ahead) -> dict[Label, Any]:
    """Each series' inputs, from a mapping by label or from inputs that all share."""
    if isinstance(inputs, Mapping) and not isinstance(inputs, xr.Dataset):
        given = {str(_label(key)): value for key, value in inputs.items()}
        labels = [str(label) for label in panel]
        if given.keys() & labels:
            for name in (name for name in given if name not in labels):
                raise DataError(
                    f"There are inputs for {name!r}, which is no series of the Panel. "
                    f"{suggest(name, labels)}"
                )
            if absent := [name for name in labels if name not in given]:
                raise DataError(f"There are no inputs for the series {_listed(absent)}.")
            return {label: given[str(label)] for label in panel}
    needed = max(_rows_needed(data, ahead) for data in panel.values())
    return {label: _own_rows(inputs, data, ahead, needed) for label, data in panel.items()}


def _rows_needed(data: Any, ahead: Ahead) -> float:
    """How long a table must be for its row numbers to include this series' times."""
    if not isinstance(data, pd.DataFrame | pd.Series) or data.index.dtype.kind not in "iuf":
        return 0
    times = data.index.to_numpy(float, na_value=0)
    if (times < 0).any() or (times != np.floor(times)).any():
        return np.inf
    return times.max(initial=-1) + 1 + (ahead if isinstance(ahead, int) else len(ahead))


def _own_rows(inputs: Any, data: Any, ahead: Ahead, needed: float) -> Any:
    """Shared inputs without the rows that only other series have."""
    if isinstance(inputs, dict):
        return {name: _own_rows(column, data, ahead, needed) for name, column in inputs.items()}
    tables = pd.DataFrame | pd.Series
    if isinstance(inputs, list) and any(isinstance(part, dict | pd.DataFrame) for part in inputs):
        return [_own_rows(part, data, ahead, needed) for part in inputs]
    if isinstance(inputs, tables) and isinstance(data, tables) and inputs.index.is_unique:
        if is_labelled(data.index) and not is_labelled(inputs.index) and len(inputs) < needed:
            return inputs  # row numbers stand for times in every series, or in none
        rows = inputs.index.get_indexer(data.index)
        if not isinstance(ahead, int):
            rows = np.append(rows, inputs.index.get_indexer(ahead))
        elif rows.size:
            rows = np.append(rows, np.arange(rows[-1] + 1, len(inputs))[:ahead])
        if (rows >= 0).all():
            return inputs.iloc[rows]
    return inputs


def _merged(own: Any, added: Any) -> Any:
    if own is None or added is None:
        return added if own is None else own
    named = Mapping | pd.DataFrame
    if isinstance(own, named) and isinstance(added, named):
        return dict(own.items()) | dict(added.items())
    return [own, added]

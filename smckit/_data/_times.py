"""Time labels: checking them, measuring the gaps between them, and continuing them."""

import datetime
import itertools
import numbers
import statistics
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.offsets import BDay, BMonthBegin, BMonthEnd, MonthBegin, MonthEnd

from smckit._base._errors import DataError
from smckit._base._protocols import Array

_DAY = np.timedelta64(1, "D")
_ISO_DATE = r"\d{4}-\d\d(?:-\d\d|$)"


def normalise(index: pd.Index) -> pd.Index:
    """An index of numbers, dates, durations or strings: the kinds that netCDF can hold."""
    if isinstance(index, pd.MultiIndex):
        return _flatten(index)
    if index.hasnans:
        raise DataError(f"The time label of row {index.isna().argmax()} is missing.")
    if isinstance(index, pd.CategoricalIndex):
        index = index.astype(index.categories.dtype)
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if index.dtype.kind in "Mm":
        return (
            index
            if isinstance(index.dtype, np.dtype | pd.DatetimeTZDtype)
            else pd.Index(list(index))
        )
    kind = "integer" if index.dtype.kind in "iu" else index.inferred_type
    if kind == "integer":
        return index.astype(np.int64, copy=False) if index.dtype != np.int64 else index
    if kind in ("floating", "mixed-integer-float", "decimal"):
        if np.isinf(values := index.to_numpy(np.float64)).any():
            raise DataError("A time label is infinite.")
        return pd.Index(values)
    if kind == "string" and index.str.fullmatch(r"\d{4}-?Q[1-4]").all():
        return pd.PeriodIndex(index, freq="Q").to_timestamp()
    if kind in ("date", "datetime") or (kind == "string" and index.str.match(_ISO_DATE).all()):
        for utc in (False, True):  # offsets that differ can only be put together in UTC
            try:
                return pd.DatetimeIndex(pd.to_datetime(index, format="ISO8601", utc=utc))
            except ValueError:
                continue
    return pd.Index(index.map(str), dtype=object)


def _flatten(index: pd.MultiIndex) -> pd.Index:
    """Names such as ``2020 3``. Where every level has an order, the rows must follow it."""
    if index.nlevels == 1:
        return normalise(index.get_level_values(0))
    if all(level.dtype.kind in "iufMm" for level in index.levels):
        for row, (earlier, later) in enumerate(itertools.pairwise(index), 1):
            if later < earlier:
                raise DataError(
                    f"Times must increase, but {later}, at row {row}, follows {earlier}. "
                    "Sort the rows by time."
                )
    return pd.Index([" ".join(map(str, label)) for label in index], dtype=object)


def _in_utc(times: pd.Index) -> pd.Index:
    return times if getattr(times, "tz", None) is None else times.tz_convert(None)


def _kind(label: Any) -> str:
    if isinstance(label, datetime.datetime):
        return "dates with a time zone" if label.tzinfo else "dates"
    if isinstance(label, datetime.timedelta):
        return "durations"
    return "numbers" if isinstance(label, numbers.Real) else "names"


def gaps(times: pd.Index, recent: Sequence[Any]) -> Array:
    """Each step's ``dt``, given the labels just before these. Refuses labels out of order."""
    first = times[0]
    if recent and _kind(recent[-1]) != _kind(first):
        raise DataError(
            f"These rows' times are {_kind(first)}; earlier ones were {_kind(recent[-1])}."
        )
    dt = np.ones(len(times))
    if times.dtype == object:
        repeated = times.duplicated() | times.isin(recent)
        if repeated.any():
            raise DataError(
                f"The time {times[repeated.argmax()]} is repeated. Keep one row a time. If that is "
                "a column's name, pass the row as a DataFrame: frame.iloc[[k]], not frame.iloc[k]."
            )
        dt[0] = bool(recent)
        return dt
    dated = times.dtype.kind in "Mm"
    if len(times) > 1:
        dt[1:] = np.diff(_in_utc(times).to_numpy()) / (_DAY if dated else 1)
    lead = first - (recent[-1] if recent else first)
    dt[0] = lead.to_timedelta64() / _DAY if dated else lead
    wrong = dt <= 0
    wrong[0] &= bool(recent)
    if wrong.any():
        row = int(wrong.argmax())
        if dt[row] == 0:
            raise DataError(
                f"The time {times[row]} is repeated, at row {row}. Keep one row a time."
            )
        raise DataError(
            f"Times must increase, but {times[row]}, at row {row}, follows "
            f"{times[row - 1] if row else recent[-1]}. Sort the rows by time."
        )
    return dt


def count_on(recent: Sequence[Any], n_steps: int) -> pd.Index:
    """Labels for rows that came with none: one apart, after the recent ones."""
    if not recent:
        return pd.RangeIndex(n_steps)
    if _kind(recent[-1]) != "numbers":
        raise DataError(
            f"These rows have no time labels, but earlier ones had {_kind(recent[-1])}. "
            "Pass a pandas Series or DataFrame with an index."
        )
    if isinstance(recent[-1], int):  # several times quicker to make
        return pd.RangeIndex(recent[-1] + 1, recent[-1] + n_steps + 1)
    return pd.Index(recent[-1] + np.arange(1, n_steps + 1))


def extrapolate(recent: Sequence[Any], n_steps: int) -> pd.Index:
    """Labels that continue the recent ones: by their calendar rule, or else their median gap."""
    if not recent:
        return pd.RangeIndex(n_steps)
    last, kind = recent[-1], _kind(recent[-1])
    if kind == "names":
        return pd.Index([f"{last}+{k + 1}" for k in range(n_steps)], dtype=object)
    if kind.startswith("dates") and len(recent) > 1:
        local = [(t.tz_convert(last.tz) if last.tz else t).tz_localize(None) for t in recent]
        if (rule := _calendar_rule(local)) is not None:
            dates = pd.DatetimeIndex([local[-1] + rule * (k + 1) for k in range(n_steps)])
            return dates.tz_localize(last.tz, np.ones(n_steps, bool), "shift_forward")
    gap = _median_gap(recent) if len(recent) > 1 else 1 if kind == "numbers" else pd.Timedelta(_DAY)
    return pd.Index([last + gap * (k + 1) for k in range(n_steps)])


def _median_gap(labels: Sequence[Any]) -> Any:
    return statistics.median_low(b - a for a, b in itertools.pairwise(labels))


def _calendar_rule(dates: Sequence[pd.Timestamp]) -> pd.DateOffset | None:
    """So many months or days, or a trading day, if the local dates share their time of day."""
    if len({date.time() for date in dates}) > 1 or len(set(dates)) < len(dates):
        return None
    if months := _median_gap([12 * date.year + date.month for date in dates]):
        for anchor in (MonthEnd, MonthBegin, BMonthEnd, BMonthBegin):
            if all(map(anchor().is_on_offset, dates)):
                return anchor(months)
        if len({date.day for date in dates}) == 1:
            return pd.DateOffset(months=months)
    days, weekdays = _median_gap(dates).days, [date.weekday() for date in dates]
    skips_a_weekend = max(weekdays) < 5 and weekdays != sorted(weekdays)
    return BDay() if days == 1 and skips_a_weekend else pd.DateOffset(days=days)


def to_stored(labels: Sequence[Any]) -> dict[str, Any]:
    """Labels as numbers and strings, for a checkpoint."""
    kind = _kind(labels[-1]) if labels else "numbers"
    if kind in ("numbers", "names"):
        return {"kind": kind, "labels": list(labels)}
    zone = getattr(labels[-1], "tz", None)
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    return {"kind": kind, "labels": [label.isoformat() for label in labels], "zone": name}


def from_stored(stored: dict[str, Any]) -> list[Any]:
    """Undo `to_stored`."""
    if stored["kind"] in ("numbers", "names"):
        return stored["labels"]
    if stored["kind"] == "durations":
        return list(map(pd.Timedelta, stored["labels"]))
    dates = list(map(pd.Timestamp, stored["labels"]))
    return [date.tz_convert(stored["zone"]) for date in dates] if stored["zone"] else dates

"""Time labels: checking them, measuring the gaps between them, and continuing them."""

import contextlib
import datetime
import itertools
import numbers
import re
import statistics
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset
from pandas.tseries.offsets import BDay, BMonthBegin, BMonthEnd, MonthBegin, MonthEnd

from smckit._base._errors import DataError
from smckit._base._protocols import Array
from smckit._data._dates import TIME_NAME, BadDateError, DateReader, is_date

_DAY = np.timedelta64(1, "D")
_ISO_DATE = r"\d{4}-\d\d(?:-\d\d|$)"
_NUMBER = re.compile(r" *[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d\d?)? *", re.ASCII)
_RECENT = 16  # labels kept, from which a forecast learns their spacing


class Recent(tuple[Any, ...]):
    """The last labels of an index that has a calendar, ``freq``, or a ``name`` that explains it."""

    freq: pd.DateOffset | None = None
    name: str = ""


def remember(recent: Sequence[Any], times: pd.Index) -> tuple[Any, ...]:
    """What later rows and forecasts need to know of the labels so far."""
    labels = (*recent, *times[-_RECENT:].tolist())[-_RECENT:]
    if times.dtype.kind not in "MO":
        return labels
    kept = Recent(labels)
    kept.freq, kept.name = getattr(times, "freq", None), _name(times, recent)
    earlier = getattr(recent, "freq", None)
    if len(times) == 1 and earlier is not None:  # One row shows no calendar of its own.
        kept.freq = earlier if _follows(recent[-1], earlier, labels[-1]) else None
    return kept


def _follows(last: pd.Timestamp, freq: pd.DateOffset, date: pd.Timestamp) -> bool:
    if last.tz is None:
        return last + freq == date
    return last.tz_localize(None) + freq == date.tz_localize(None)


def _name(times: pd.Index, recent: Sequence[Any]) -> str:
    return getattr(recent, "name", "") if times.name is None else str(times.name)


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
        if isinstance(index.dtype, np.dtype | pd.DatetimeTZDtype):
            return index
        return normalise(pd.Index(list(index)))  # Arrow's dates arrive as Python's.
    kind = "integer" if index.dtype.kind in "iu" else index.inferred_type
    if kind == "integer":
        if len(index) > 1 and 17_000_101 <= index[0] <= 22_000_101:
            _warn_of_digits(index.astype(np.int64))
        return index.astype(np.int64, copy=False) if index.dtype != np.int64 else index
    if kind in ("floating", "mixed-integer-float", "decimal"):
        if np.isinf(values := index.to_numpy(np.float64)).any():
            raise DataError("A time label is infinite.")
        return pd.Index(values)
    if kind == "string" and index.str.fullmatch(r"\d{4}-?Q[1-4]").all():
        return pd.PeriodIndex(index, freq="Q").to_timestamp()
    if kind in ("date", "datetime") or (kind == "string" and _are_iso_dates(index)):
        for utc in (False, True):  # offsets that differ can only be put together in UTC
            with contextlib.suppress(ValueError):
                return pd.DatetimeIndex(pd.to_datetime(index, format="ISO8601", utc=utc))
    return pd.Index(index.map(str), dtype=object)


def _are_iso_dates(index: pd.Index) -> bool:
    """Not if 2007-08 is a week or a season, of which the reader then makes a note."""
    if not index.str.match(_ISO_DATE).all():
        return False
    reader = DateReader(_name(index, ()))
    if len(index[0]) == 7:
        with contextlib.suppress(BadDateError):
            reader.read(index.tolist())
    return not reader.notes


def _flatten(index: pd.MultiIndex) -> pd.Index:
    """Names such as ``2020 3``. Where every level has an order, the rows must follow it."""
    if index.nlevels == 1:
        return normalise(index.get_level_values(0))
    if (level := _level_of_series(index)) is not None:
        warnings.warn(
            f"Level {level!r} of the index seems to label separate series, but the rows are taken "
            "as one series, one step apart. For independent series pass smckit.Panel({label: "
            f"rows.droplevel({level!r}) for label, rows in data.groupby(level={level!r})}}).",
            stacklevel=2,
        )
    else:
        frame = index.to_frame(index=False, allow_duplicates=True)
        _check_parts(index, frame.loc[:, (frame.nunique() > 1).to_numpy()])
    return pd.Index([" ".join(map(str, label)) for label in index], dtype=object)


def _check_parts(index: pd.MultiIndex, parts: pd.DataFrame) -> None:
    """Refuse varying levels that are out of order, and warn if their rows are unevenly spaced."""
    if parts.empty or any(dtype.kind not in "iufMm" for dtype in parts.dtypes):
        return
    steps = []
    for row, (earlier, later) in enumerate(itertools.pairwise(parts.itertuples(False, None)), 1):
        if later < earlier:
            raise DataError(
                f"Times must increase, but {index[row]}, at row {row}, follows {index[row - 1]}. "
                "Sort the rows by time."
            )
        if later[:-1] == earlier[:-1]:
            steps.append(later[-1] - earlier[-1])
    if steps and max(steps) > 1.2 * min(steps):  # Months differ by less.
        warnings.warn(
            "The times are unevenly spaced, but the rows of a MultiIndex are taken as one step "
            "apart. For their true step.dt, give the data a single index of times.",
            stacklevel=2,
        )


def _warn_of_digits(index: pd.Index) -> None:
    """From 20200131 to 20200201 is a day, but a step of 70."""
    with contextlib.suppress(BadDateError):
        dates = DateReader(_name(index, ())).read_digits(index.to_numpy())
        if dates is not None and np.diff(index).max() > 40:
            warnings.warn(
                f"Times such as {index[0]} look like dates, but are taken as plain numbers. For "
                "their true step.dt, write data.index = data.index.astype(str).",
                stacklevel=2,
            )


def _level_of_series(index: pd.MultiIndex) -> Any:
    """The first level that varies and is no part of a time, as a year and its months are."""
    within_time = False
    for k, level in enumerate(index.remove_unused_levels().levels):
        whole = level.dtype.kind in "iu"
        if (
            level.dtype.kind in "Mm"
            or TIME_NAME.fullmatch(str(level.name))
            or all(is_date(str(label)) for label in level[:3])
            or (level.name is None and whole and 1500 < level.min() <= level.max() < 2200)
            or (within_time and whole and level.name in (None, "minute", "second"))
        ):
            within_time = True
        elif len(level) > 1 and not (within_time and is_date(f"2000 {level[0]}")):
            return k if level.name is None else level.name
    return None


def measured(times: pd.Index, recent: Sequence[Any] = ()) -> pd.Index | None:
    """The numbers, dates or durations that normalised labels stand for, or None for names."""
    if times.dtype != object:
        return times
    meant = _meant(times, recent)
    return None if meant is None else meant[len(recent) :]


def _meant(times: pd.Index, recent: Sequence[Any]) -> pd.Index | None:
    """What the recent strings and these stand for. They are read together, as a column is."""
    labels = [*map(str, recent), *times]
    if recent and labels[-1] == f"{recent[-1]}+{len(times)}":  # a forecast's
        known = _meant(times[:0], recent)
        return None if known is None else known.append(extrapolate(known.tolist(), len(times)))
    reader, sample = DateReader(_name(times, recent)), labels[:50]
    try:
        if 2 * sum(map(is_date, sample)) > len(sample):
            return reader.read([label.strip() for label in labels])
        if 2 * sum(bool(_NUMBER.fullmatch(label)) for label in sample) <= len(sample):
            return None
        for row, label in enumerate(labels):
            if not _NUMBER.fullmatch(label):
                raise BadDateError(row, "is not a number, as the rest are")
        values = np.array(labels, dtype=float)
        dates = None if (values % 1).any() else reader.read_digits(values)
        return pd.Index(values) if dates is None else dates
    except BadDateError as bad:
        if len(labels) == 1 and bad.orders:
            return None  # With no gap to measure, the order does not matter yet.
        place = f", at row {bad.row - len(recent)}," if bad.row >= len(recent) else ""
        raise DataError(
            f"The time {labels[bad.row]!r}{place} {bad.problem}. Correct it, or give the spelling, "
            "as in data.index = pandas.to_datetime(data.index, format='%d/%m/%Y')."
        ) from None


def as_time(label: Any, like: pd.Index | None = None) -> Any:
    """One label as a number, date or duration, in the kind and zone of the measured ``like``."""
    meant = measured(normalise(pd.Index([label])))
    if meant is None:
        raise DataError(f"{label!r} is not a time. Write a number, or a date such as '2021-03-15'.")
    time = meant.tolist()[0]
    if like is None:
        return time
    zone = getattr(like, "tz", None)
    if zone is not None and isinstance(time, pd.Timestamp):
        return time.tz_convert(zone) if time.tz else time.tz_localize(zone, True, "shift_forward")
    if _kind(time) != _kind(like[0]):
        raise DataError(f"The time {label!r} does not suit the others, which are {_kind(like[0])}.")
    return time


def elapsed(times: pd.Index, origin: Any) -> Array:
    """How long after ``origin`` each of the measured times is: in days, unless they are numbers."""
    if times.dtype.kind not in "Mm":
        return (np.asarray(times) - origin).astype(float)
    return _days_between(origin.asm8, _in_utc(times).to_numpy())


def _days_between(earlier: Any, later: Any) -> Any:
    """A difference in nanoseconds overflows past 292 years, so there coarser units serve."""
    if "ns" not in later.dtype.str + earlier.dtype.str:
        return (later - earlier) / _DAY
    unit = f"{later.dtype.char}8[us]"
    coarse = (later.astype(unit) - earlier.astype(unit)) / _DAY
    with contextlib.suppress(OverflowError):
        if np.abs(coarse).max() < 100_000:
            return (later - earlier) / _DAY
    return coarse


def shifted(origin: Any, since: Any) -> pd.Index:
    """Undo `elapsed`. Dates are rounded to the microsecond."""
    if _kind(origin) == "numbers":
        return pd.Index(origin + np.asarray(since))
    ticks = np.round(np.asarray(since, float) * 86_400e6).astype("timedelta64[us]")
    return origin + pd.TimedeltaIndex(ticks)


def _in_utc(times: pd.Index) -> pd.Index:
    return times if getattr(times, "tz", None) is None else times.tz_convert(None)


def _kind(label: Any) -> str:
    if isinstance(label, datetime.datetime):
        return "dates with a time zone" if label.tzinfo else "dates"
    if isinstance(label, datetime.timedelta):
        return "durations"
    return "numbers" if isinstance(label, numbers.Real) else "names"


def gaps(times: pd.Index, recent: Sequence[Any], ties: bool = False) -> Array:
    """Each step's ``dt``, given the labels just before these. Refuses labels out of order."""
    first = times[0]
    if recent and _kind(recent[-1]) != _kind(first):
        raise DataError(
            f"These rows' times are {_kind(first)}; earlier ones were {_kind(recent[-1])}."
        )
    values, before = times, recent[-1] if recent else first
    if times.dtype == object:
        if (meant := _meant(times, recent)) is None:
            return _gaps_between_names(times, recent, ties)
        values = meant[len(recent) :]
        first, before = values[0], meant[max(len(recent) - 1, 0)]
    dt = np.ones(len(times))
    if values.dtype.kind in "Mm":
        ticks = _in_utc(values).to_numpy()
        dt[0] = _days_between(before.asm8, ticks[0])
        if len(times) > 1:
            dt[1:] = _days_between(ticks[:-1], ticks[1:])
    else:
        dt[0] = first - before
        if len(times) > 1:
            dt[1:] = np.diff(values.to_numpy())
    wrong = dt < 0 if ties else dt <= 0
    wrong[0] &= bool(recent)
    if wrong.any():
        row = int(wrong.argmax())
        if dt[row] == 0:
            raise DataError(
                f"The time {times[row]} is repeated, at row {row}. Keep one row a time, or give "
                "the model a smckit.Clock(ties=True)."
            )
        raise DataError(
            f"Times must increase, but {times[row]}, at row {row}, follows "
            f"{times[row - 1] if row else recent[-1]}. Sort the rows by time."
        )
    return dt


def _gaps_between_names(times: pd.Index, recent: Sequence[Any], ties: bool) -> Array:
    moved = times.to_numpy() != np.array([recent[-1] if recent else None, *times[:-1]], object)
    repeated = (times.duplicated() | times.isin(recent)) & (moved | (not ties))
    if repeated.any():
        raise DataError(
            f"The time {times[repeated.argmax()]} is repeated. Keep one row a time. If that is "
            "a column's name, pass the row as a DataFrame: frame.iloc[[k]], not frame.iloc[k]."
        )
    moved[0] &= bool(recent)
    return moved.astype(float)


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
    if dates := _by_freq(last, getattr(recent, "freq", None), n_steps):
        return pd.Index(dates)
    recent = list(dict.fromkeys(recent))  # Tied rows say nothing of the spacing.
    if kind.startswith("dates") and len(recent) > 1:
        local = [(t.tz_convert(last.tz) if last.tz else t).tz_localize(None) for t in recent]
        if (rule := _calendar_rule(local)) is not None:
            ahead = pd.DatetimeIndex([local[-1] + rule * (k + 1) for k in range(n_steps)])
            return ahead.tz_localize(last.tz, np.ones(n_steps, bool), "shift_forward")
    gap = _median_gap(recent) if len(recent) > 1 else 1 if kind == "numbers" else pd.Timedelta(_DAY)
    return pd.Index([last + gap * (k + 1) for k in range(n_steps)])


def _by_freq(last: Any, freq: pd.DateOffset | None, n_steps: int) -> list[pd.Timestamp]:
    """The next dates of a calendar, unless a change of the clocks makes one of them unclear."""
    if freq is not None:
        with contextlib.suppress(Exception):  # pandas 2 passes on pytz's own errors.
            return pd.date_range(last, periods=n_steps + 1, freq=freq, unit=last.unit)[1:].tolist()
    return []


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
    stored = {"kind": kind, "labels": list(labels), "name": getattr(labels, "name", "")}
    if kind in ("numbers", "names"):
        return stored
    zone = getattr(labels[-1], "tz", None)
    stored["zone"] = getattr(zone, "key", None) or getattr(zone, "zone", None)
    with contextlib.suppress(ValueError):  # A calendar with its own holidays has no spelling.
        if (freq := getattr(labels, "freq", None)) is not None and to_offset(freq.freqstr) == freq:
            stored["freq"] = freq.freqstr
    return stored | {"labels": [label.isoformat() for label in labels]}


def from_stored(stored: dict[str, Any]) -> Recent:
    """Undo `to_stored`."""
    labels = stored["labels"]
    if stored["kind"] == "durations":
        labels = map(pd.Timedelta, labels)
    elif stored["kind"] not in ("numbers", "names"):
        dates = map(pd.Timestamp, labels)
        labels = [date.tz_convert(stored["zone"]) for date in dates] if stored["zone"] else dates
    recent = Recent(labels)
    recent.freq, recent.name = to_offset(stored.get("freq")), str(stored.get("name", ""))
    return recent

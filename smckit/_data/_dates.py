"""Dates and times of day as people write them, in a file's column or in a Python index."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pandas as pd

from smckit._base._errors import OptionError
from smckit._base._protocols import Array

WEEK_NAME = re.compile(r"week|wk|woche|semaine|semana", re.IGNORECASE)
TIME_NAME = re.compile(
    r"#?(?:(?:.*[ _])?(?:date|datum|fecha|datetime|timestamp)(?:[ _(].*)?"
    r"|(?:(?:dec|decimal|fiscal|elapsed|iso|epi|mmwr|unix|year|time)[ _.-]?)?"
    r"(?:t|ts|time|epoch|year|yr|month|quarter|week|day|hour|period|step|season|seconds|secs?"
    r"|minutes|hours|days|elapsed|m?jd|yy|yyyy(?:mm|ww|mmdd)?|jahr|zeit|ann[ée]e|año|anno)"
    r"(?: ?[(\[].*|[_.](?:[mun]?s|sec|min|h|utc)\.?)?)",
    re.IGNORECASE,
)
_MONTH_NAMES = "january february march april may june july august september october november"
MONTHS = {
    name[:length]: number
    for number, name in enumerate([*_MONTH_NAMES.split(), "december"], start=1)
    for length in (3, 4, 9)
}
_WEEKDAY = re.compile(r"^'?(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?|(?:(?<=\d)t|,| at)$")
_NAME = r"(?P<name>[a-z]{3,9})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_YEAR = r"(?P<year>\d{4})"
_ANY_YEAR = r"(?P<year>\d{4}|\d\d)"
_SPELLINGS = [
    re.compile(pattern)
    for pattern in (
        rf"{_YEAR}(?P<by>[-/.]) ?(?P<month>\d\d?)(?P=by) ?(?P<day>\d\d?)\.?",
        rf"{_YEAR}年(?P<month>\d\d?)月(?:(?P<day>\d\d?)日)?",
        rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)",
        rf"(?P<a>\d\d?)(?P<by>[-/.]) ?(?P<b>\d\d?)(?P=by) ?{_ANY_YEAR}",
        rf"{_DAY}[-/ ]?{_NAME}[-/, ]*{_ANY_YEAR}",
        rf"{_NAME}[-/ ]{_DAY}[-/, ]+{_ANY_YEAR}",
        rf"{_NAME}[-/, ]*{_ANY_YEAR}",
        rf"{_YEAR}[-/ ]{_NAME}(?:[-/ ]{_DAY})?",
        r"(?:fy ?)?(?P<year>\d{4})[-/–](?P<part>\d\d?|\d{4})",  # month, week or season
        rf"{_YEAR}[- ]?m(?P<month>\d\d?)",
        rf"(?P<month>0?[1-9]|1[0-2])[-/]{_YEAR}",
        rf"{_YEAR}[-/ ]?q0?(?P<quarter>[1-4])",
        rf"q(?P<quarter>[1-4])[-/ ]?{_YEAR}",
        rf"{_YEAR}[-/ ]?w(?P<week>\d\d?)",
        rf"{_YEAR}-d(?P<of_year>\d{{1,3}})",
    )
]
_CLOCK = re.compile(
    r"(\d\d?):([0-5]\d)(?::([0-5]\d)(?:[.,](\d+))?)? ?(?:([ap])\.?m\.?)?"
    r" ?(z|utc|gmt|(?:utc|gmt)?([+-])([01]\d):?([0-5]\d)?)?"
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:\d\d)?)?")
_ORDERS = {"dmy": "day", "mdy": "month", "ymd": "year"}
_EPOCH = date(1970, 1, 1).toordinal()


class BadDateError(Exception):
    """The row, what is wrong with it, and the orders of day, month and year that would do."""

    def __init__(self, row: int | np.integer, problem: str, orders: Sequence[str] = ()) -> None:
        self.row, self.problem, self.orders = int(row), problem, orders


def _split(cell: str) -> tuple[str, str]:
    """A cell's date and its time of day, either of which may be empty."""
    colon = cell.find(":")
    if colon < 1:
        return cell, ""
    start = colon - 2 if colon > 1 and cell[colon - 2].isdigit() else colon - 1
    return cell[:start], cell[start:]


def _fields(text: str) -> dict[str, str] | None:
    text = _WEEKDAY.sub("", " ".join(text.lower().split()))
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(text):
            fields = {key: value for key, value in match.groupdict().items() if value}
            part = int(fields.get("part", 0))
            sound = part <= 53 or (part - int(fields["year"])) % 100 == 1
            if sound and fields.get("name", "may") in MONTHS:
                return fields
    return None


def _clock(text: str) -> tuple[int, bool] | None:
    """Microseconds since midnight, and whether they were moved to UTC from a stated zone."""
    if (match := _CLOCK.fullmatch(" ".join(text.lower().split()) or "0:00")) is None:
        return None
    hour, minute, second = (int(part or 0) for part in match.group(1, 2, 3))
    if (hour, minute, second) > (24, 0, 0) or (match[5] and not 1 <= hour <= 12):
        return None
    if match[5]:
        hour = hour % 12 + 12 * (match[5] == "p")
    if match[7]:
        minute -= int(match[7] + "1") * (60 * int(match[8]) + int(match[9] or 0))
    fraction = int((match[4] or "").ljust(6, "0")[:6])
    return ((hour * 60 + minute) * 60 + second) * 10**6 + fraction, bool(match[6])


def is_clock(cell: str) -> bool:
    """Whether a cell is a time of day alone."""
    return ":" in cell and _clock(cell) is not None


def is_date(cell: str, spelling: str | None = None) -> bool:
    """Whether a cell is spelled like a date, a time of day, or both."""
    cell = cell.strip()
    if len(cell) > 60 or not any(map(str.isdigit, cell)):
        return False
    if spelling not in (None, "serial") and not _by_format([cell], spelling).hasnans:
        return True
    day, clock = _split(cell)
    return not cell.isdigit() and bool(not day or _fields(day)) and _clock(clock) is not None


def _by_format(cells: Sequence[str], spelling: str) -> pd.DatetimeIndex:
    try:
        if "%" not in spelling:
            raise ValueError("it must be 'serial' or hold codes such as %Y")
        zoned = "%z" in spelling.lower()
        return pd.DatetimeIndex(pd.to_datetime(cells, format=spelling, errors="coerce", utc=zoned))
    except (ValueError, re.error) as error:
        raise OptionError(f"The date format {spelling!r} is invalid: {error}.") from None


@dataclass
class DateReader:
    """Reads the labels under a ``name``, and keeps its remarks. Zoned times are given in UTC."""

    name: str = ""
    day_first: bool | None = None
    spelling: str | None = None
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def read(self, cells: list[str]) -> pd.DatetimeIndex:
        """Dates from text."""
        if self.spelling not in (None, "serial"):
            if (times := _by_format(cells, self.spelling)).hasnans:
                problem = f"does not match the date format {self.spelling!r}"
                raise BadDateError(times.isna().argmax(), problem)
            return times
        if _ISO.fullmatch(cells[0]) and len(set(map(len, cells))) == 1:
            zoned = (_clock(_split(cells[0])[1]) or (0, False))[1]
            try:
                return pd.DatetimeIndex(pd.to_datetime(cells, format="ISO8601", utc=zoned))
            except ValueError:
                pass  # The general path names the cell.
        # A long series repeats its days and its times of day, so each is parsed once.
        parts = np.array(list(map(_split, cells)), dtype=object)
        (day_codes, days), (codes, clocks) = map(pd.factorize, parts.T)
        read = [_clock(clock) for clock in clocks]
        for k, clock in enumerate(read):
            if clock is None or read[0] is None:
                raise BadDateError((codes == k).argmax(), "has no valid time of day")
            if clock[1] != read[0][1]:
                problem = f"and {cells[0]!r} cannot be compared: only one has a time zone"
                raise BadDateError((codes == k).argmax(), problem)
        ticks, zoned = np.array(read, dtype=np.int64)[codes].T
        if list(days) == [""]:
            self.notes.append("times of day with no date, placed on 1970-01-01")
        else:
            ordinals = self._days(days, np.unique(day_codes, return_index=True)[1])
            ticks = ticks + (ordinals[day_codes] - _EPOCH) * 86_400 * 10**6
        return pd.DatetimeIndex(ticks.astype("datetime64[us]"), tz="UTC" if zoned.any() else None)

    def read_digits(self, numbers: Array) -> pd.DatetimeIndex | None:
        """Dates from whole numbers, if they are spelled so: 202401, 20240131."""
        for spelling in ("%Y%m", "%Y%m%d", "%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S"):
            scale = 10 ** (len(spelling) - 2)
            # Ten digits that start with 17 or 18 are seconds since 1970, unless named as dates.
            early = scale != 10**6 or re.search("date|datum", self.name, re.IGNORECASE)
            if (1700 if early else 1900) * scale <= numbers.min() <= numbers.max() < 2200 * scale:
                text = numbers.astype(np.int64).astype(str).tolist()
                if scale == 100 and (WEEK_NAME.search(self.name) or _turns_at_52(numbers)):
                    return self.read([f"{each[:4]}w{each[4:]}" for each in text])
                times = _by_format(text, spelling)
                # Six digits are as likely a running number, so there a single misfit decides.
                if times.isna().mean() > (0.4 if scale > 100 else 0):
                    return None
                if times.hasnans:
                    raise BadDateError(
                        times.isna().argmax(), "is not a valid date, as the rest are"
                    )
                self.notes.append(f"times such as {text[0]} read as dates")
                return times
        return None

    def _days(self, days: Sequence[str], rows: Array) -> Array:
        """Each distinct day's number from the year 1. ``rows`` says where each first stands."""
        fields = [_fields(day) or {} for day in days]
        if {} in fields:
            raise BadDateError(rows[fields.index({})], "is not a date")
        self._settle_parts([found for found in fields if "part" in found])
        loose = [found for found in fields if "a" in found]
        orders = ["mdy"] if self.day_first is False else ["dmy"]
        if loose and self.day_first is None:
            orders += ["mdy"] * any(found["by"] != "." for found in loose)
            orders += ["ymd"] * all(len(found["year"]) == 2 for found in loose)
        if weekly := all("week" in found for found in fields):
            orders = ["Sunday", "Monday"][:: 1 if re.search("(?i)epi|mmwr", self.name) else -1]
        readings = {order: np.array([_ordinal(each, order) for each in fields]) for order in orders}
        valid = {order: ordinals for order, ordinals in readings.items() if ordinals.all()}
        if not valid:
            order = max(readings, key=lambda order: np.count_nonzero(readings[order]))
            k = int(readings[order].argmin())
            how = f" with the {_ORDERS[order]} first" if "a" in fields[k] else ""
            raise BadDateError(rows[k], f"is not a valid {'week' if weekly else 'date'}{how}")
        if weekly:
            # The two calendars give a 53rd week to different years. The wrong one leaves a hole.
            order = min(valid, key=lambda order: np.ptp(valid[order]))
            self.notes.append(f"weeks, each dated by its {order}")
            return valid[order]
        if "ymd" in valid and len(valid) > 1 and len(set(np.sign(np.diff(valid["ymd"])))) > 1:
            del valid["ymd"]
        (order, ordinals), *rivals = valid.items()
        for rival, others in rivals:
            if (ordinals != others).any():
                k = int((ordinals != others).argmax())
                one, other = (f"{date.fromordinal(o[k]):%d %B %Y}" for o in (ordinals, others))
                problem = f"could be {one} or {other}, and no other date settles the order"
                raise BadDateError(rows[k], f"{problem} of day and month", (order, rival))
        if loose:
            self.notes.append(f"dates read with the {_ORDERS[order]} first")
        if any(len(found["year"]) == 2 for found in fields):
            self.doubts.append(
                f"Column {self.name!r} has two-digit years, read as 1969 to 2068: "
                f"{days[0].strip()!r} is {date.fromordinal(ordinals[0])}."
            )
        return ordinals

    def _settle_parts(self, fields: list[dict[str, str]]) -> None:
        """Decide whether the 08 of 2007-08 is a month, a week, or the year that ends a season."""
        years, parts = (np.array([int(each[key]) for each in fields]) for key in ("year", "part"))
        seasons = (parts - years) % 100 == 1
        ends = parts[np.flatnonzero(np.diff(years) > 0)]
        if seasons.any() and (parts.max() > 53 or (seasons.sum() > 1 and seasons.mean() > 0.7)):
            self.notes.append("seasons, each dated by 1 January of its first year")
            for found, season in zip(fields, seasons, strict=True):
                found["month"] = str(int(season))
            return
        weeks = WEEK_NAME.search(self.name) or (
            (parts > 12).sum() > 1 and (ends > 13).all() and "month" not in self.name.lower()
        )
        for found in fields:
            found["week" if weeks else "month"] = found["part"]


def _turns_at_52(numbers: Array) -> bool:
    """Whether numbers such as 202252, 202301 pass from one year's last week to the next's first."""
    return bool((numbers % 100 <= 53).all() and np.isin(np.abs(np.diff(numbers)), (48, 49)).any())


def _ordinal(fields: dict[str, str], order: str) -> int:
    """The day's number from the year 1, or 0 if there is no such day."""
    if "a" in fields:
        parts = dict(zip(order, (fields["a"], fields["b"], fields["year"]), strict=True))
        fields = {"year": parts["y"], "month": parts["m"], "day": parts["d"]}
    year = int(fields["year"])
    if len(fields["year"]) <= 2:
        year += 1900 if year >= 69 else 2000
    month = MONTHS[fields["name"]] if "name" in fields else int(fields.get("month", 1))
    if "quarter" in fields:
        month = 3 * int(fields["quarter"]) - 2
    try:
        day = date(year, month, int(fields.get("day", 1))).toordinal()
        day += int(fields.get("of_year", 1)) - 1
        if weekly := "week" in fields:  # Week 1 holds 4 January, and ordinal 1 was a Monday.
            day += 3 - (day + 2 + (order == "Sunday")) % 7 + 7 * (int(fields["week"]) - 1)
        return day * (date.fromordinal(day + 3 * weekly).year == year)
    except ValueError:
        return 0

"""The numbers that a call fits, as one flat vector, and the models that a vector stands for."""

import copy
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from smckit._base._errors import OptionError, suggest
from smckit._base._protocols import Array
from smckit._data._panel import Label
from smckit._evaluate._parameters import Place, is_boxed, like, locate_label, replaced, shape_of
from smckit._evaluate._rebuild import Rebuilder, parameters_of


class Unknowns:
    """Lays out the parameters that ``keys`` name, entry by entry and series by series.

    Attributes
    ----------
    places : list of Place
        One for each number.
    indices : dict from key to integer array
        Where a key's numbers lie, in the parameter's shape, after an axis for the series if it is
        in ``per_series``.
    of_series : list of integer arrays
        The numbers that each series' model takes.
    """

    def __init__(
        self, keys: Iterable[Any], models: Sequence[Any], labels: Sequence[Label], per_series: Any
    ) -> None:
        """``labels`` is empty unless the data are a panel."""
        self._series = [str(label) for label in labels]
        known = parameters_of(models[0])
        given = {key: locate_label(key, models[0], known) for key in keys}
        self.per_series = _checked(per_series, given, bool(labels))
        self.places: list[Place] = []
        self.indices: dict[str, Array] = {}
        self._held: dict[Place, float] = {}
        for key, place in given.items():
            self._add(key, place, shape_of(known[place.name]))
        names = {place.name for place in self.places}
        owned = ([p for p in self.places if self._serves(p, k)] for k in range(len(models)))
        in_part = names - set.intersection(*(replaced(own, known) for own in owned))
        shared = {id(model): model for model in models}
        rebuilders = {key: Rebuilder(model, names, in_part) for key, model in shared.items()}
        self.rebuilders = [rebuilders[id(model)] for model in models]
        self._boxed = {name for name in names if is_boxed(known[name])}
        self._index()

    @property
    def labels(self) -> list[str]:
        return [str(place) for place in self.places]

    def holding(self, number: int, value: float) -> "Unknowns":
        """The same unknowns but for one, which is held at a value."""
        fewer = copy.copy(self)
        vars(fewer).update(
            places=[place for k, place in enumerate(self.places) if k != number],
            _held=self._held | {self.places[number]: value},
        )
        Unknowns._index(fewer)
        return fewer

    def own_values(self) -> Array:
        """The model's own, or NaN where it holds no number."""
        values = np.full(len(self.places), np.nan)
        for rebuild, numbers in zip(self.rebuilders, self.of_series, strict=True):
            for k in numbers:
                place = self.places[k]
                try:
                    held = np.asarray(rebuild.known[place.name], float)
                    values[k] = held[place.entry or ()].item()
                except (TypeError, ValueError):
                    continue
        return values

    def model(self, series: int, values: Array) -> Any:
        """One series' model, given all the values."""
        return self.rebuilders[series](
            self.changes(series, values[self.of_series[series]].tolist())
        )

    def doubt(self, values: Array) -> str | None:
        """A warning, if the model at these values may not be the one that the user means."""
        return self.rebuilders[0].doubt(self.changes(0, values[self.of_series[0]].tolist()))

    def changes(self, series: int, own: Sequence[Any]) -> dict[str, Any]:
        """One series' new parameters, given its own values: numbers, or rows over particles."""
        known, changes = self.rebuilders[series].known, dict[str, Any]()
        pairs = [*zip((self.places[k] for k in self.of_series[series]), own, strict=True)]
        pairs += [pair for pair in self._held.items() if self._serves(pair[0], series)]
        tables: dict[str, Any] = {}
        for (name, _, index), value in pairs:
            if index is None and name not in self._boxed:
                changes[name] = value
                continue
            if name not in tables:
                tables[name] = np.array(known[name], np.float64).astype(object)
            tables[name][index or (0,) * tables[name].ndim] = value
        for name, table in tables.items():
            changes[name] = _assembled(known[name], table)
        return changes

    def _add(self, key: str, place: Place, shape: tuple[int, ...]) -> None:
        if place.series is not None and place.series not in self._series:
            advice = suggest(place.series, self._series) if self._series else "They are no Panel."
            raise OptionError(
                f"{key!r} names no entry of an array, nor a series of the data. {advice}"
            )
        shape = shape if place.entry is None and np.prod(shape) > 1 else ()
        differs, first = key in self.per_series, len(self.places)
        for series in self._series if differs else [place.series]:
            for index in np.ndindex(shape):
                new = Place(place.name, series, index or place.entry)
                if any(_overlap(new, old) for old in self.places[:first]):
                    raise OptionError(f"{new} is named twice, once by {key!r}. Name it once.")
                self.places.append(new)
        front = (len(self._series),) if differs else ()
        self.indices[key] = np.arange(first, len(self.places)).reshape((*front, *shape))

    def _index(self) -> None:
        self.of_series = [
            np.flatnonzero([self._serves(place, series) for place in self.places])
            for series in range(len(self.rebuilders))
        ]

    def _serves(self, place: Place, series: int) -> bool:
        return place.series is None or place.series == self._series[series]


def _assembled(old: Any, table: Array) -> Any:
    """An array of the old kind. If any entry is a row over particles, all become rows."""
    rows = [cell for cell in table.flat if not isinstance(cell, float)]
    if not rows:
        return like(old, table.astype(np.float64))
    if isinstance(old, list | tuple):
        return like(old, list(table))
    if table.ndim > 1:
        return np.stack([_assembled(None, part) + 0.0 * rows[0] for part in table])
    return np.stack([cell + 0.0 * rows[0] if isinstance(cell, float) else cell for cell in table])


def _overlap(a: Place, b: Place) -> bool:
    return all(x is None or y is None or x == y for x, y in zip(a, b, strict=True))


def _checked(per_series: Any, given: dict[str, Place], panel: bool) -> set[str]:
    """The keys whose values differ from series to series."""
    if isinstance(per_series, str) or not np.iterable(per_series):
        per_series = [] if per_series is None else [per_series]
    found = set()
    for name in per_series:
        if not panel:
            raise OptionError("per_series needs a smckit.Panel as the data.")
        keys = {k for k, p in given.items() if name in (k, p.name) and p.series is None}
        if not keys:
            raise OptionError(
                f"per_series names {name!r}, which is not being fitted. {suggest(str(name), given)}"
            )
        found |= keys
    return found

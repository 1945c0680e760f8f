"""Indexing, of stand-ins and by them. Slices give views and all else copies, as in NumPy."""

import operator
from typing import Any, NamedTuple

import numpy as np

from smckit._base._protocols import Array
from smckit._base._stand_in import StandIn
from smckit._compiler._arithmetic import common_axis, store, where
from smckit._compiler._arrays import (
    FUNCTIONS,
    Scalar,
    Selection,
    Traced,
    boxed,
    holds_stand_ins,
    traced,
)
from smckit._compiler._cells import (
    BOOL,
    INT,
    both,
    on_floats,
    operate,
    pick,
    position,
    same,
    select,
)
from smckit._compiler._count import Count
from smckit._compiler._recording import MIXES, recording, refuse

_ALL = slice(None)


class Positions(StandIn):
    """``np.arange(n)``, or ``np.flatnonzero(mask)``: good only for indexing the particles' axis."""

    __array_ufunc__ = None

    def __init__(self, within: Any, mask: Any = None) -> None:
        self.within, self.mask = within, mask
        self.lanes = within if mask is None else both(within, mask)
        self.size = Count(self.lanes)
        self.shape, self.ndim = (self.size,), 1

    def __getitem__(self, mask: Any) -> "Positions":
        if not _is_mask(mask) or mask.ndim != 1 or not same(mask.lanes, self.lanes):
            refuse(MIXES)
        return Positions(self.within, both(self.mask, mask.cells[0]))

    def __array__(self, *_: Any, **__: Any) -> Any:
        refuse("it depends on the particles' order, and compiled code sees one at a time")

    __add__ = __radd__ = __mul__ = __rmul__ = __truediv__ = __mod__ = __iter__ = __array__
    __eq__ = __ne__ = __lt__ = __gt__ = __bool__ = __array__  # type: ignore[assignment]


class _Places(NamedTuple):
    """What an advanced index selects: for each entry, its cell's position along each axis."""

    coordinates: list[Array]
    varying: list[int]  # the axes along which that position is a cell, not a number
    axis: int | None
    lanes: Any
    mask: Any


def _is_mask(part: Any) -> bool:
    return isinstance(part, Traced) and part.dtype == BOOL and part.axis is not None


def _parts(key: Any, ndim: int) -> list[Any]:
    """The key with a part for every axis, and with None, but no ellipsis or constant mask."""
    parts: list[Any] = []
    for part in key if isinstance(key, tuple) else (key,):
        if isinstance(part, list | tuple):
            part = traced(part) if holds_stand_ins(part) else np.array(part, None if part else int)
        if isinstance(part, Traced) and part.dtype == BOOL and part.axis is None:
            part = where(part, True, False)
            truth = [bool(Scalar(boxed(cell, ()), BOOL)) for cell in part.cells.flat]
            part = np.reshape(truth, part.cells.shape)
        if _is_mask(part):
            if part.ndim != 1:
                refuse(MIXES)
            part = Positions(part.lanes, part.cells[0])
        if isinstance(part, bool | np.bool_) or (isinstance(part, np.ndarray) and not part.ndim):
            if np.asarray(part).dtype == BOOL:
                refuse("indexing by a single truth value has no compiled form")
            part = operator.index(part)  # type: ignore[arg-type]
        if isinstance(part, np.ndarray) and part.dtype == BOOL:
            parts += part.nonzero()
        elif isinstance(part, Traced) and part.dtype.kind not in "iu":
            raise IndexError("arrays used as indices must be of integer (or boolean) type")
        elif type(part) is slice and type(part.stop) is Count:
            whole = part.stop.lanes is None and not part.start and part.step is None
            parts.append(_ALL if whole else part.stop.__index__())
        else:
            parts.append(part)
    used = sum(part is not None and part is not Ellipsis for part in parts)
    gaps = [k for k, part in enumerate(parts) if part is Ellipsis] or [len(parts)]
    if used > ndim or len(gaps) > 1:
        raise IndexError(f"too many indices for an array that is {ndim}-dimensional")
    parts[gaps[0] : gaps[0] + 1] = [_ALL] * (ndim - used)
    return parts


def _is_basic(part: Any) -> bool:
    return part is None or isinstance(part, slice | int | np.integer)


def _view(source: Traced, parts: list[Any], key: Any) -> Traced:
    cells, axis = source.cells[*parts, ...], None
    if source.axis is not None:
        place = [k for k, part in enumerate(parts) if part is not None][source.axis]
        if not _keeps_all(parts[place]):
            refuse(MIXES)
        axis = -sum(part is None or type(part) is slice for part in parts[place:])
    if cells.ndim or key is Ellipsis:
        return source.like(cells, axis)
    return Scalar(cells.copy(), source.dtype)


def _keeps_all(part: Any) -> bool:
    return type(part) is slice and part.stop is None and not part.start and part.step in (None, 1)


def _places(shape: tuple[int, ...], axis: int | None, lanes: Any, parts: list[Any]) -> _Places:
    """Let NumPy lay out the result, by indexing arrays of positions."""
    slots = [k for k, part in enumerate(parts) if part is not None]
    key, wide_key, sizes = list(parts), list(parts), list(shape)
    indices: dict[int, Array] = {}
    carriers, mask = [], None
    for dimension, slot in enumerate(slots):
        part, on_particles = parts[slot], dimension - len(shape) == axis
        if type(part) is Positions:
            if not on_particles or not same(part.within, lanes):
                refuse(MIXES)
            lanes, mask = part.lanes, part.mask
            key[slot], wide_key[slot] = np.zeros(1, int), np.zeros(2, int)
            carriers.append(Traced(boxed(0), INT, -1, lanes))
        elif on_particles and not _keeps_all(part):
            refuse(MIXES)
        elif isinstance(part, Traced):
            carriers.append(part := traced(part))
            recording().lanes = part.lanes
            found = (position(cell, shape[dimension]) for cell in part.cells.flat)
            indices[dimension] = np.fromiter(found, object, part.cells.size)
            recording().lanes, sizes[dimension] = None, part.cells.size
            key[slot] = wide_key[slot] = np.arange(part.cells.size).reshape(part.cells.shape)
            if part.axis is not None:
                wide_key[slot] = key[slot].repeat(2, part.axis)
        elif not _is_basic(part):
            carriers.append(traced(part))
    carried, carried_lanes = common_axis(carriers)
    grids = np.indices(sizes, sparse=True)
    coordinates = [np.asarray(np.broadcast_to(grid, sizes)[*key]) for grid in grids]
    if axis is not None:
        sizes[axis] = 2
    narrow, wide = coordinates[0].shape, np.broadcast_to(0, sizes)[*wide_key].shape
    grown = [k - len(wide) for k in range(len(wide)) if wide[k] != narrow[k]]
    if len(grown) > 1:
        refuse(MIXES)
    for dimension, cells in indices.items():
        coordinates[dimension] = cells[coordinates[dimension].ravel()].reshape(narrow)
    lanes = lanes if carried is None else carried_lanes
    return _Places(coordinates, list(indices), grown[0] if grown else None, lanes, mask)


def _candidates(cells: Array, places: _Places, entry: Any, known: dict[Any, Any]) -> Any:
    """The cells that one entry may be, and its position among them."""
    spot = [coordinate[entry] for coordinate in places.coordinates]
    chosen = tuple(spot[dimension] for dimension in places.varying)
    if chosen not in known:
        index = chosen[0] if chosen else 0
        for cell, dimension in zip(chosen[1:], places.varying[1:], strict=True):
            index = _flat_index(index, cells.shape[dimension], cell)
        known[chosen] = index
    for dimension in places.varying:
        spot[dimension] = _ALL
    return cells[*spot, ...], known[chosen]


def _flat_index(outer: Any, size: int, inner: Any) -> Any:
    return operate(np.add, (INT,) * 3, operate(np.multiply, (INT,) * 3, outer, size), inner)


def get_item(source: Any, key: Any) -> Any:
    """``source[key]``, where either may be a stand-in."""
    if isinstance(source, Traced):
        cells, axis, lanes = traced(source).cells, source.axis, source.lanes
        if _is_mask(key) and key.ndim > 1:
            return Selection(_masked_whole(source, key).copy(), key)
    elif source.dtype.kind not in "biuf":
        return FUNCTIONS["by_step"](operator.getitem, np.asarray(source), key)
    else:
        cells, axis, lanes = np.asarray(source), None, None
    parts = _parts(key, cells.ndim)
    if not isinstance(source, Traced) and not any(isinstance(part, StandIn) for part in parts):
        return np.ndarray.__getitem__(source, tuple(parts))
    if all(map(_is_basic, parts)):
        return _view(source, parts, key)
    places, known = _places(cells.shape, axis, lanes, parts), dict[Any, Any]()
    result = np.empty(places.coordinates[0].shape, object)
    for entry in np.ndindex(result.shape):
        candidates, index = _candidates(cells, places, entry, known)
        result[entry] = pick(index, candidates.ravel(), source.dtype)
    if result.ndim and all(_is_basic(part) or isinstance(part, Scalar) for part in parts):
        return _step_view(result, source, parts, places.axis, places.lanes)
    return (Traced if result.ndim else Scalar)(result, source.dtype, places.axis, places.lanes)


def _step_view(cells: Array, source: Any, parts: list[Any], axis: Any, lanes: Any) -> Any:
    """``source[k]`` for a k that differs by step. In NumPy that is a view, and this is a copy.

    They differ only after a write, so the copy serves if neither can be written to.
    """
    held = source.cells if isinstance(source, Traced) else source
    if held.flags.writeable:
        return source[*(part.__index__() if isinstance(part, Scalar) else part for part in parts)]
    cells.setflags(write=False)
    return Traced(cells, source.dtype, axis, lanes)


def _masked_whole(source: Traced, mask: Traced) -> Traced:
    if mask.cells.shape != source.cells.shape or common_axis([source, mask])[0] != source.axis:
        refuse(MIXES)
    return source


def set_item(target: Traced, key: Any, value: Any) -> None:
    """``target[key] = value``."""
    if _is_mask(key) and key.ndim > 1:
        new = traced(Selection(_masked_whole(target, key), key).entries(value))
        return store(target, where(key, new.astype(target.dtype), target))
    parts = _parts(key, traced(target).ndim)
    if all(map(_is_basic, parts)):
        return store(_view(target, parts, Ellipsis), value)
    places, known = _places(target.cells.shape, target.axis, target.lanes, parts), dict[Any, Any]()
    if places.axis is not None and target.axis is None:
        refuse("it writes particles into an array whose shape does not come from theirs")
    new = Traced(boxed(0, places.coordinates[0].shape), target.dtype, places.axis, places.lanes)
    store(new, value)
    for entry in np.ndindex(new.cells.shape):
        candidates, index = _candidates(target.cells, places, entry, known)
        for k, spot in enumerate(np.ndindex(candidates.shape)):
            written = both(places.mask, on_floats(np.equal, index, k)) if places.varying else None
            written = places.mask if written is None else written
            candidates[spot] = select(
                True if written is None else written,
                new.cells[entry],
                candidates[spot],
                target.dtype,
            )
    return None


FUNCTIONS.update({operator.getitem: get_item, operator.setitem: set_item})

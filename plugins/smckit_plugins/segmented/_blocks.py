"""Smoothing a block of segments at a time, so that a worker needs no other's particles.

A block's estimates depend on the other segments only as far as the model remembers. So each block
is joined to its neighbours on either side, until what lies beyond them could move an estimate by
no more than a tenth of the error of as many independent draws. The blocks, and how far each one
reaches, follow from the particles alone and never from the number of workers.
"""

import contextlib
import functools
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from smckit.extend import (
    Array,
    Estimates,
    Summaries,
    Task,
    effective_size,
    heavy_tailed,
    is_reliable,
    require_memory,
)
from smckit_plugins.segmented._chain import Chain, Factor
from smckit_plugins.segmented._errors import StateErrors
from smckit_plugins.segmented._pieces import Pieces, Recipe
from smckit_plugins.segmented._totals import path_totals

_SEGMENTS = 32  # in a block, at most, unless the model remembers for longer
_BLOCKS = 16  # that a worker is sent at once, at most
_TOLERANCE = 0.1  # over √n_particles: the correlation with the block that may be left out
_AFTERMATH = 0.1  # the correlation with a collapse's neighbour, above which no segment is trusted
_HANDFUL = 5.0  # paths
_BY_STEP = ("estimate", "sd", "reliable", "mcse", "quantiles", "quantiles_mcse")


class Report(NamedTuple):
    """All that a worker sends back for one block."""

    by_step: dict[str, Array]  # of `Estimates`
    factors: list[Factor]
    totals: tuple[Array, Array] | None
    trusted: Array  # for each step, whether enough paths stand behind it
    collapsed: bool
    shares: dict[int, float]  # each segment's, in the variance of the watched estimate


class LongMemory(Exception):
    """A block depends on segments so far away that longer blocks would be cheaper."""


def all_pieces(recipe: Recipe) -> Pieces:
    """Every segment, filtered by the workers and held here."""
    task, pieces = recipe.task, Pieces(recipe)
    segments = task.map(
        recipe._replace(plans=[]).segment,
        recipe.plans,
        lambda plan: _label(recipe, range(plan.number, plan.number + 1)),
    )
    pieces.segments = dict(enumerate(segments))
    return pieces


def smooth_blocks(recipe: Recipe, watched: tuple[int, int] | None = None) -> list[Report]:
    """A report for each block, in order. ``watched`` is a step and the number of a quantity."""
    borders = [0, *(plan.stop for plan in recipe.plans)]
    count = _count(len(recipe.plans))
    while count > 1:
        with contextlib.suppress(LongMemory):
            return _in_workers(recipe, _cut(len(recipe.plans), count), watched)
        count = max(count // 4, 1)
        require_room(recipe.task, borders, count)
    return _Worker(all_pieces(recipe), watched)([range(len(recipe.plans))])


def require_room(task: Task, borders: list[int], n_blocks: int | None = None) -> None:
    """Refuse a run whose blocks, with some neighbours each, cannot fit in memory."""
    n_segments, quantiles = len(borders) - 1, task.estimates().quantiles
    n_blocks = n_blocks or _count(n_segments)
    q, p = len(task.names), 0 if quantiles is None else quantiles.shape[-1]
    own = max(borders[b.stop] - borders[b.start] for b in _cut(n_segments, n_blocks))
    held = min(math.ceil(n_segments / n_blocks) + _SEGMENTS // 2, n_segments)
    steps, longest = borders[-1] * held / n_segments, max(np.diff(borders).tolist())
    # In doubles for each particle: the quantities; their deviations and order; the tables that
    # cross a junction; and each segment's weights and pairs.
    doubles = q * steps + q * (1 + p + bool(p)) * own + 4 * q * (1 + p) * min(own, longest + 40)
    size = 8 * (doubles + 24 * held) * task.n_particles * min(task.n_workers, n_blocks)
    require_memory(size, "Storing the segments' paths")


def _count(n_segments: int) -> int:
    """A few blocks share out evenly if they are a power of two."""
    count = math.ceil(n_segments / _SEGMENTS)
    return count if count > _BLOCKS else 1 << (count - 1).bit_length()


def _cut(size: int, count: int) -> list[range]:
    return [range(size * k // count, size * (k + 1) // count) for k in range(count)]


def _label(recipe: Recipe, numbers: range) -> str:
    times, first, last = recipe.task.series.times, numbers[0], numbers[-1]
    named = f"segment {first}" if first == last else f"segments {first} to {last}"
    rows = recipe.plans[first].first, recipe.plans[last].stop - 1
    return f"{named} (time {times[rows[0]]} to {times[rows[1]]})"


def _in_workers(
    recipe: Recipe, blocks: list[range], watched: tuple[int, int] | None
) -> list[Report]:
    """Neighbouring blocks share their pieces, so each worker gets a long run of them."""
    task, n_workers = recipe.task, recipe.task.n_workers
    count = n_workers * math.ceil(len(blocks) / (_BLOCKS * n_workers))
    count = len(blocks) if n_workers == 1 else min(count, len(blocks))
    reports = task.map(
        _Worker(Pieces(recipe), watched)
        if n_workers == 1
        else functools.partial(_afresh, recipe, watched),
        [blocks[run.start : run.stop] for run in _cut(len(blocks), count)],
        lambda run: _label(recipe, range(run[0].start, run[-1].stop)),
    )
    return list(itertools.chain(*reports))


def _afresh(recipe: Recipe, watched: tuple[int, int] | None, blocks: list[range]) -> list[Report]:
    return _Worker(Pieces(recipe), watched)(blocks)


class _Worker:
    """Reports on consecutive blocks, and keeps the pieces that the next will need."""

    def __init__(self, pieces: Pieces, watched: tuple[int, int] | None) -> None:
        self._pieces, self._task, self._watched = pieces, pieces.task, watched
        self._estimates: Estimates = pieces.task.estimates()

    def __call__(self, blocks: list[range]) -> list[Report]:
        return [self._report(block) for block in blocks]

    def _report(self, block: range) -> Report:
        pieces, task, out = self._pieces, self._task, self._estimates
        tolerance, most = _TOLERANCE / math.sqrt(task.n_particles), 2 * len(block) + _SEGMENTS // 2
        first = max(_last_of(pieces.earlier(block[0], tolerance), most) - 1, 0)
        last = _last_of(pieces.later(block[-1], tolerance), most)
        pieces.forget_before(first)
        chain = Chain(pieces, range(first, min(last + 2, len(pieces.plans))))
        rows = slice(pieces.plans[block[0]].first, pieces.plans[block[-1]].stop)
        shares = self._estimate(chain, block, rows)
        doubted = self._after_collapses(chain)
        trusted = np.array([m not in doubted and _well_founded(chain, m) for m in block]).repeat(
            [len(chain.segments[m].steps) for m in block]
        )
        out.reliable[rows] = trusted[:, None] & (True if out.mcse is None else out.mcse[rows] > 0)
        arrays = {name: getattr(out, name) for name in _BY_STEP}
        return Report(
            {name: array[rows] for name, array in arrays.items() if array is not None},
            [chain.factor(m) for m in block],
            path_totals(task, chain, block) if task.path_names else None,
            trusted,
            bool(doubted),
            shares,
        )

    def _estimate(self, chain: Chain, block: range, rows: slice) -> dict[int, float]:
        """Fill in the block's rows. Returns the segments' shares of the watched variance."""
        task, summaries = self._task, {}
        for m in block:
            segment, weights = chain.segments[m], chain.probabilities[m]
            summaries[m] = Summaries(task, self._estimates, segment.steps, weights, segment.values)
        if task.variance is None and self._watched is None:
            return {}
        deviations = {m: summaries[m].deviations() for m in block}
        (row, k), width = self._watched or (-1, 0), deviations[block[0]].shape[1]
        errors = StateErrors(chain, deviations, (row - rows.start) * width + k)
        variances = errors.variances.reshape(-1, width)
        for m in block:
            plan = self._pieces.plans[m]
            summaries[m].set_errors(variances[plan.first - rows.start : plan.stop - rows.start])
        return errors.shares

    def _after_collapses(self, chain: Chain) -> set[int]:
        """The segments that depend on one whose weights fell on a handful of paths.

        Its error cannot be seen in its families, and lasts for as long as the model remembers.
        """
        pieces, doubted = self._pieces, set[int]()
        for m in chain.span:
            if chain.segments[m].collapsed or effective_size(chain.probabilities[m]) < _HANDFUL:
                doubted.add(m)
                for side, walk in ((m - 1, pieces.earlier), (m + 1, pieces.later)):
                    if side in chain.span:
                        within = chain.span.__contains__
                        doubted.update(itertools.takewhile(within, walk(side, _AFTERMATH)))
        return doubted


def _last_of(numbers: Iterator[int], most: int) -> int:
    *before, last = itertools.islice(numbers, most + 1)
    if len(before) == most:
        raise LongMemory
    return last


def _well_founded(chain: Chain, m: int) -> bool:
    """A segment's errors rest on its own families, and on those that its ends lead to."""
    families = min(effective_size(chain.shares[k]) for k in (m, m + 1) if k in chain.span)
    return bool(is_reliable(effective_size(chain.probabilities[m]), families)) and not heavy_tailed(
        chain.shares[m]
    )

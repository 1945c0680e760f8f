"""Joins one population to another, independent of it, one step later."""

import copy
import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from smckit._base._errors import PluginError
from smckit._base._model import Step
from smckit._base._protocols import Array
from smckit._engine._selection import draw_parents
from smckit._evaluate._evaluator import transition_logpdf
from smckit._kernels.pairs import average_rows, normalise_rows, reweigh_rows, spread_rows
from smckit._kernels.take import take
from smckit._smoothing._circles import Circles

_TILE = 2**15  # pairs evaluated at once: enough to hide Python, few enough to stay in the cache
_PAIRS_PER_END = 8
_LEAST_PAIRS = 2**14
_HITS = 5.0  # predecessors that should reach a typical start
_MOST_PREDECESSORS = 256
_TAIL = 1e-3  # of the weight: the bands narrow no further within this of either end
_PROBE = (16, 64)  # starts, and predecessors for each

Tile = tuple[slice, Array, Array]  # some starts, with their predecessors and those ones' shares


class Junction:
    """The pairs of an end and a start, each weighted by ``weights[end] × p(start | end)``.

    An exact junction sums over all pairs. A subsampled one draws a few predecessors for each start,
    and corrects for their chances, which is linear in the particles and unbiased.

    Parameters
    ----------
    model : model, evaluator or Circles
    ends, weights : ndarray of shape (n,) or (d, n), and normalised ndarray of shape (n,)
    starts : ndarray of shape (s,) or (d, s)
    step : Step
        The starts' step.
    exact : bool or None
        None is exact only where that costs no more than subsampling.
    predecessors : int, optional
        How many to draw for each start. By default, more where transitions are narrow.
    rng : numpy.random.Generator, unless ``exact``
    keep : int
        Up to this many pairs are kept in memory. More are evaluated again at each use.

    Attributes
    ----------
    log_density : ndarray of shape (s,)
        log Σ weights[end] p(start | end).
    noise : ndarray of shape (s,)
        The squared coefficient of variation of that sum, had its predecessors been drawn
        independently; 0 where it is exact.
    n_kept : int
        How many pairs are kept in memory.
    """

    def __init__(
        self,
        model: Any,
        ends: Array,
        weights: Array,
        starts: Array,
        step: Step,
        *,
        exact: bool | None = None,
        predecessors: int | None = None,
        rng: np.random.Generator | None = None,
        keep: int = 0,
    ) -> None:
        if weights.shape != ends.shape[-1:] or (rng is None and not exact):
            raise PluginError("A Junction needs a weight for each end, and an rng unless exact.")
        self._logpdf = (
            model.transition_logpdf
            if isinstance(model, Circles)
            else functools.partial(transition_logpdf, model)
        )
        self._step = step
        self._ratios: Array | None = None  # of the ends' weights to those they were drawn by
        self._ends, self._weights, self._starts = np.ascontiguousarray(ends), weights, starts
        self._seed = 0 if rng is None else int(rng.integers(2**63))
        self._copy_of: Array | None = None  # each start's place among the distinct ones
        self._drawn = None if exact else predecessors or self._enough_predecessors(rng)
        if exact is not False:
            self._prefer_exact()
        keeping = self._starts.shape[-1] * (self._drawn or weights.size) <= keep
        log_density = np.empty(self._starts.shape[-1])
        noise, kept = np.zeros_like(log_density), []
        for rows, drawn, shares in self._evaluate(log_density):
            if self._drawn is not None:
                noise[rows] = np.einsum("jr,jr->j", shares, shares) - 1 / self._drawn
            if keeping:
                kept.append((rows, drawn, shares))
        self._kept: list[Tile] = kept
        self.n_kept = sum(shares.size for _, _, shares in kept)
        self.log_density, self.noise = self._to_all(log_density), self._to_all(noise.clip(0))

    def reweighted(self, ratios: Array) -> "Junction":
        """The same pairs, with the ends' weights multiplied by ``ratios``, of shape (n,).

        Kept pairs need no call of the model. So junctions can be made apart, before the weights
        that one passes to the next are known.
        """
        if ratios.shape != self._weights.shape or self._ratios is not None:
            raise PluginError("A Junction can be reweighted once, with a ratio for each end.")
        other, ratios = copy.copy(self), np.ascontiguousarray(ratios, np.float64)
        totals, squares = np.empty((2, self._starts.shape[-1]))
        kept = []
        for rows, predecessors, shares in self._tiles():
            new = np.empty_like(shares)
            reweigh_rows(predecessors, shares, ratios, new, totals[rows], squares[rows])
            if self._kept:
                kept.append((rows, predecessors, new))
        with np.errstate(divide="ignore"):
            log_density = self.log_density + self._to_all(np.log(totals))
        noise = np.maximum(squares - 1 / self._drawn, 0.0) if self._drawn else self.noise
        vars(other).update(_kept=kept, _ratios=ratios, log_density=log_density, noise=noise)
        return other

    def average(self, values: Array) -> Array:
        """For each start, the mean of its predecessors' finite ``values``: (n, c) to (s, c)."""
        values = _table(values, self._weights.size)
        out = np.zeros((self._starts.shape[-1], values.shape[1]))
        for rows, predecessors, shares in self._tiles():
            average_rows(predecessors, shares, values, out[rows])
        return self._to_all(out)

    def spread(self, values: Array) -> Array:
        """Share each start's finite ``values`` among its predecessors: (s, c) to (n, c)."""
        values = self._to_distinct(_table(values, self.log_density.size))
        out = np.zeros((self._weights.size, values.shape[1]))
        for rows, predecessors, shares in self._tiles():
            spread_rows(predecessors, shares, values[rows], out)
        return out

    def expect(
        self, function: Callable[[Array, Array], Array], probabilities: Array
    ) -> tuple[Array, Array]:
        """Split the mean of ``function(ends, starts)``, which has c rows, by start and by end.

        The starts have these ``probabilities``. The results are (s, c) and (n, c), and each sums
        to the mean along its first axis.
        """
        distinct = self._to_distinct(probabilities[:, None])
        by_start, by_end = [], 0.0
        for rows, predecessors, shares in self._tiles():
            values = function(*self._pairs(self._starts[..., rows], predecessors))
            counts = (shares > 0) & (distinct[rows] > 0)
            terms = np.where(counts, values.reshape(-1, *shares.shape), 0.0) * shares
            by_start.append(terms.sum(axis=2).T)
            masses = (terms * distinct[rows]).reshape(len(terms), -1)
            sums = [np.bincount(predecessors.ravel(), m, self._weights.size) for m in masses]
            by_end = by_end + np.transpose(sums)  # type: ignore[assignment]
        return self._to_all(np.concatenate(by_start)) * probabilities[:, None], np.asarray(by_end)

    def _enough_predecessors(self, rng: Any) -> int:
        """Judged on pairs of its own, so that the choice cannot bias the junction."""
        n_starts = self._starts.shape[-1]
        starts = self._starts[..., np.arange(_PROBE[0]) * n_starts // _PROBE[0]]
        pool = draw_parents(self._weights, _PROBE[1], rng)
        shares, _ = self._normalised(starts, np.tile(pool, (_PROBE[0], 1)))
        crowding = np.sort((shares * shares).sum(axis=1))[_PROBE[0] // 2] or 1.0
        affordable = max(_PAIRS_PER_END * self._weights.size, _LEAST_PAIRS) // n_starts
        wanted = min(int(_HITS * _PROBE[1] * crowding), _MOST_PREDECESSORS)
        return max(affordable, wanted, _PAIRS_PER_END)

    def _prefer_exact(self) -> None:
        """Equal starts, which discrete states give, need only one exact row between them."""
        distinct, copy_of = self._starts, None
        if distinct.dtype.kind == "i":
            axis = -1 if distinct.ndim == 2 else None
            distinct, copy_of = np.unique(distinct, return_inverse=True, axis=axis)
        budget = (self._drawn or np.inf) * self._starts.shape[-1]
        if distinct.shape[-1] * self._weights.size <= budget:
            self._starts, self._copy_of, self._drawn = distinct, copy_of, None

    def _tiles(self) -> Iterator[Tile]:
        if self._kept:
            yield from self._kept
            return
        for rows, predecessors, shares in self._evaluate(np.empty(self._starts.shape[-1])):
            if self._ratios is not None:
                reweigh_rows(
                    predecessors, shares, self._ratios, shares, *np.empty((2, len(shares)))
                )
            yield rows, predecessors, shares

    def _evaluate(self, log_density: Array) -> Iterator[Tile]:
        if self._drawn is None:
            alive = np.flatnonzero(self._weights).astype(np.int32)
            width, log_weights = alive.size, np.log(self._weights[alive])
        else:
            width, draw = self._drawn, self._sampler(self._drawn)
        height = max(_TILE // width, 1)
        for first in range(0, log_density.size, height):
            rows = slice(first, min(first + height, log_density.size))
            count = rows.stop - first
            if self._drawn is None:
                predecessors = np.tile(alive, (count, 1))
            else:
                predecessors, log_weights = draw(count)
            shares, log_density[rows] = self._normalised(
                self._starts[..., rows], predecessors, log_weights
            )
            yield rows, predecessors, shares
        log_density -= np.log(self._drawn or 1)

    def _sampler(self, width: int) -> Callable[[int], tuple[Array, Array]]:
        """Each start gets one end from each of ``width`` bands of a sorted state, and log weights.

        The bands hold less weight in the tails, which a start out there could otherwise miss.
        """
        rng = np.random.default_rng(self._seed)
        order = np.atleast_2d(self._ends)[0].argsort().astype(np.int32)
        n_columns = min(self._starts.shape[-1], _PAIRS_PER_END * order.size // width + 1)
        weights = take(self._weights, order)
        places = (weights.cumsum() - weights / 2) / weights.sum()
        breadths = np.sqrt(places * (1 - places) + _TAIL)
        tilted = weights / breadths
        log_ratios = np.log(tilted.sum() * breadths)
        pool = draw_parents(tilted, width * n_columns, rng)
        columns = np.ascontiguousarray(pool.reshape(width, n_columns).T)
        turns = rng.permutation(self._starts.shape[-1]) % n_columns

        def draw(count: int) -> tuple[Array, Array]:
            nonlocal turns
            chosen, turns = turns[:count], turns[count:]
            drawn = columns.take(chosen, axis=0).ravel()
            return take(order, drawn).reshape(-1, width), take(log_ratios, drawn).reshape(-1, width)

        return draw

    def _normalised(
        self, starts: Array, predecessors: Array, log_weights: Array | None = None
    ) -> tuple[Array, Array]:
        pairs = self._pairs(starts, predecessors)
        terms = self._logpdf(*pairs, self._step).reshape(predecessors.shape)
        shares, log_totals = np.empty(terms.shape, np.float32), np.empty(len(terms))
        normalise_rows(terms if log_weights is None else terms + log_weights, shares, log_totals)
        return shares, log_totals

    def _pairs(self, starts: Array, predecessors: Array) -> tuple[Array, Array]:
        return take(self._ends, predecessors.ravel()), starts.repeat(predecessors.shape[1], axis=-1)

    def _to_all(self, distinct: Array) -> Array:
        return distinct if self._copy_of is None else distinct[self._copy_of.ravel()]

    def _to_distinct(self, table: Array) -> Array:
        if self._copy_of is None:
            return table
        return np.column_stack([np.bincount(self._copy_of.ravel(), column) for column in table.T])


def _table(values: Array, n_rows: int) -> Array:
    if values.ndim != 2 or len(values) != n_rows:
        raise PluginError(f"Expected values of shape ({n_rows}, c), not {values.shape}.")
    return np.ascontiguousarray(values, np.float64)

"""Takes many rows: in the compiled loop where the parts allow it, and otherwise by `advance`."""

import contextlib
import ctypes
import functools
import threading
from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np

from smckit._base._errors import PluginError
from smckit._base._memory import require_particles
from smckit._base._model import Step
from smckit._base._protocols import Array
from smckit._compiler import Plan, StateLayout
from smckit._data._series import Series
from smckit._engine import _loop
from smckit._engine._compiled import CompiledEvaluator, as_particles, as_rows, layout_of
from smckit._engine._groups import everyone
from smckit._engine._rules import TextbookResampler, inherits
from smckit._engine._selection import checked_parents, equal_weights
from smckit._engine._state import Parts, Population, Snapshot
from smckit._engine._step import advance, potentials, reweight
from smckit._evaluate._laws import is_missing, locate
from smckit._kernels import summaries, team
from smckit._kernels.direct import Direct
from smckit._kernels.tiles import BLOCK, TILE, aligned
from smckit._variance._reliability import LEAST_ESS

_WORK = 2**22  # particle moves between returns to Python, which can then see Ctrl-C
_LEAST_SHARE = 8 * BLOCK  # particle moves a row, for each thread
_PIECES = 8  # for each thread
_SCHEMES = {"systematic": _loop.SYSTEMATIC, "stratified": _loop.STRATIFIED}
_NO_ERROR = np.empty((0, 0), np.int32), np.empty((0, 0)), np.empty(0)

_run_rows = Direct(_loop.run_rows)


class Watcher(Protocol):
    """Is told of every row, by `see` or by `take_rows`."""

    def see(self, row: int, step: Step, now: Population) -> None:
        """Record one row from the particles."""

    def held_lags(self) -> tuple[Array, Array] | None:
        """The splits and lags with which to summarise the states until the next resampling.

        None if it must see every row.
        """

    def take_rows(self, rows: slice, out: Array, means: Array, sds: Array, errors: Array) -> None:
        """Record rows that the loop has summarised since the last that it saw."""


def run(
    parts: Parts,
    now: Population,
    series: Series,
    rows: range,
    *,
    watcher: Watcher | None = None,
    history: list[Snapshot] | None = None,
    n_threads: int = 1,
    done: Callable[[int], Any] = int,
) -> None:
    """Move a population through these rows. ``done`` is told how many have been taken."""
    row, evaluator = rows.start, parts.evaluator
    loops = parts.unguided and parts.least_ess is not None
    if loops and isinstance(evaluator, CompiledEvaluator) and evaluator.series is series:
        while row < rows.stop and row < evaluator.stop_row:
            stop = min(max(evaluator.first_row, row + 1), rows.stop)
            if _can_enter(parts, now, series.past.n_steps + row) and (
                found := evaluator.plan(row, layout_of(now.particles))
            ):
                first, plan = found
                plan = plan._replace(rows=plan.rows[row - first : rows.stop - first])
                row = _Visit(parts, now, plan, row, watcher, history, n_threads).run(done)
            else:
                _advance(parts, now, series, range(row, stop), watcher, history, done)
                row = stop
    _advance(parts, now, series, range(row, rows.stop), watcher, history, done)


def _advance(
    parts: Parts,
    now: Population,
    series: Series,
    rows: range,
    watcher: Watcher | None,
    history: list[Snapshot] | None,
    done: Callable[[int], Any],
) -> None:
    for row, step in zip(rows, series.steps(rows.start, rows.stop), strict=False):
        advance(parts, now, step)
        if watcher is not None:
            watcher.see(row, step, now)
        if history is not None:
            history.append(_snapshot(now))
        done(1)


def _snapshot(now: Population) -> Snapshot:
    return Snapshot(
        now.particles, now.weights, now.ancestors, now.labels, now.least_ess, now.generations
    )


def _can_enter(parts: Parts, now: Population, index: int) -> bool:
    if now.particles is None:
        return parts.start is None and index == 0
    return index > 0 and now.particles.shape[-1] == now.weights.size == parts.n_particles


class _Visit:
    """One visit to the loop, over the rows of a plan, with the population copied in and out."""

    def __init__(
        self,
        parts: Parts,
        now: Population,
        plan: Plan,
        first: int,
        watcher: Watcher | None,
        history: list[Snapshot] | None,
        n_threads: int,
    ) -> None:
        assert isinstance(parts.evaluator, CompiledEvaluator)
        self._parts, self._evaluator, self._population = parts, parts.evaluator, now
        self._plan, self._first, self._watcher, self._history = plan, first, watcher, history
        self._given, self._upcoming = layout_of(now.particles), -1
        self._steps: Iterator[Step] = iter(())
        n, d, length = parts.n_particles, plan.layout.size, len(plan.rows)
        moves = n * max(int(plan.rows[-1, 1] - plan.rows[-1, 0]), 1)
        self._stride, n_blocks = _WORK // moves + 1, -(-n // BLOCK)
        self._n_threads = max(min(n_threads, moves // _LEAST_SHARE, n_blocks), 1)
        if now.particles is None:
            require_particles(n, n_states=d)
        self._run = _loop.Run(
            np.zeros(1, _loop.NOW),
            np.zeros(length, _loop.ROW),
            np.ascontiguousarray(plan.rows),
            np.ascontiguousarray(plan.calls),
            _buffers(n, plan, 1 if history is None else length + 1, self._n_threads),
            _summaries(n, d, length) if watcher else _NO_SUMMARIES,
            _NO_ERROR if parts.error is None else parts.error.arrays,
            np.zeros(team.BOARD, np.int64),
        )
        self._now = self._run.now[0]
        self._copy_in(min(_PIECES * self._n_threads, n_blocks) if self._n_threads > 1 else 1)

    def run(self, done: Callable[[int], Any]) -> int:
        """Take the rows, or fewer if NumPy had to settle one. Returns the row to go on from."""
        now, length, row, recorded = self._now, len(self._run.out), 0, 0
        with _helpers(self._run, self._n_threads):
            while row < length:
                now["stop"] = min(row + self._stride, length)
                status = _run_rows(self._run, 0)
                done((reached := int(now["row"])) - row)
                row = reached
                if status == _loop.WANTS_ANCESTORS:
                    self._draw_ancestors(row)
                elif status == _loop.PAUSED:
                    self._hand_over(recorded, row - 1)
                    self._show(row - 1)
                    recorded = row
                elif status == _loop.UNSETTLED:
                    break
        self._hand_over(recorded, row)
        self._keep(row)
        if row < length:
            self._settle(row)
            done(1)
            return self._first + row + 1
        self._copy_out(row - 1, last=True)
        return self._first + row

    def _copy_in(self, n_pieces: int) -> None:
        parts, population, held, now = self._parts, self._population, self._run.buffers, self._now
        if population.particles is not None:
            held.particles[0], now["has_parents"] = as_rows(population.particles), 1
        held.weights[0], held.log_weights[0] = population.weights, population.log_weights
        for name in ("ess", "worst_ess", "generations", "deferred", "log_likelihood"):
            now[name] = getattr(population, name)
        resampler: Any = parts.resampler
        own = inherits(resampler, TextbookResampler, "resample")
        now["scheme"] = _SCHEMES.get(resampler.scheme if own else "", _loop.BY_PLUGIN)
        now["threshold"], now["alarm"] = parts.least_ess, LEAST_ESS
        now["origin"] = self._evaluator.series.past.n_steps + self._first
        now["factor"], now["pieces"], now["follows_error"] = 1.0, n_pieces, parts.error is not None
        now["keeps"], now["pauses"] = self._history is not None, self._watcher is not None
        interface = parts.rng.bit_generator.ctypes
        now["next_double"] = ctypes.cast(interface.next_double, ctypes.c_void_p).value
        now["bit_generator"] = interface.state_address

    def _copy_out(self, row: int, last: bool = False) -> None:
        """Make the population that of a row just taken. Only the ``last`` needs log weights."""
        population, held, now = self._population, self._run.buffers, self._now
        resampled, _, population.log_predictive, ess, population.generations = self._run.out[
            row
        ].item()
        population.particles = as_particles(self._current(held.particles).copy(), self._plan.layout)
        population.weights = _frozen(self._current(held.weights) * now["factor"])
        population.ess = population.least_ess = ess
        self._note_resampling(resampled, row + 1)
        if last:
            population.log_weights = _frozen(self._current(held.log_weights) - now["log_total"])
            self._copy_totals(row)

    def _copy_totals(self, row: int) -> None:
        population = self._population
        for name in ("worst_ess", "generations", "deferred", "log_likelihood"):
            setattr(population, name, float(self._now[name]))
        population.index = int(self._now["origin"]) + row
        if self._run.out["resampled"].any():
            population.labels = everyone(self._parts.n_particles).labels
            population.requests = None

    def _note_resampling(self, resampled: int, age: int) -> None:
        population, ring = self._population, self._run.buffers.ancestors
        population.ancestors, population.degree = None, 1.0
        if resampled:
            population.ancestors = _frozen(ring[age % len(ring)].copy())
            population.labels = everyone(n := self._parts.n_particles).labels
            population.degree, population.requests = float(n), None

    def _current(self, ring: Array) -> Array:
        return ring[self._now["age"] % len(ring)]

    def _step(self, row: int) -> Step:
        return self._evaluator.series.step(self._first + row)

    def _restart_steps(self, row: int) -> Step:
        """The step at a row of the series. Those that follow it come more cheaply."""
        self._steps = self._evaluator.series.steps(row + 1)
        return self._evaluator.series.step(row)

    def _draw_ancestors(self, row: int) -> None:
        parts, held, n = self._parts, self._run.buffers, self._parts.n_particles
        weights = _frozen(self._current(held.weights) * self._now["factor"])
        try:
            drawn = parts.resampler.resample(weights, n, parts.rng)
            drawn = checked_parents(drawn, weights, n, parts.resampler)
        except Exception as error:
            locate(error, f"the interaction {type(parts.interaction).__name__}", self._step(row))
            raise
        held.ancestors[(row + 1) % len(held.ancestors)], self._now["has_ancestors"] = drawn, 1

    def _show(self, row: int) -> None:
        """Let the watcher record a row, and say whether the loop may summarise the next ones."""
        assert self._watcher is not None
        self._copy_out(row)
        series, row = self._evaluator.series, self._first + row
        if self._now["summarises"]:  # then nothing reads the step, but to name it in an error
            step = Step(series.past.n_steps + row, series.times[row])
        else:
            step = next(self._steps) if self._upcoming == row else self._restart_steps(row)
            self._upcoming = row + 1
        self._watcher.see(row, step, self._population)
        held, sums = self._watcher.held_lags(), self._run.summaries
        self._now["summarises"] = held is not None
        if held is not None:
            if held[0].size not in (0, sums.splits.size):
                raise PluginError(
                    f"The tracker's genealogy is not of {sums.splits.size} particles."
                )
            sums.splits[: held[0].size], sums.lags[:] = held

    def _hand_over(self, start: int, stop: int) -> None:
        if self._watcher is not None and start < stop:
            sums, rows = self._run.summaries, slice(start, stop)
            self._watcher.take_rows(
                slice(self._first + start, self._first + stop),
                *(self._run.out[rows], sums.means[rows], sums.sds[rows], sums.errors[:, rows]),
            )

    def _keep(self, n_rows: int) -> None:
        if self._history is None:
            return
        held, layout = self._run.buffers, self._plan.layout
        x = held.particles[1 : n_rows + 1] if layout.stacked else held.particles[1 : n_rows + 1, 0]
        rings = x.astype(np.int64) if layout.whole else x, held.weights[1:], held.ancestors[1:]
        labels = everyone(self._parts.n_particles).labels
        self._history += [
            Snapshot(particles, weights, ancestors if resampled else None, labels, ess, generations)
            for particles, weights, ancestors, (resampled, _, _, ess, generations) in zip(
                *map(_frozen, rings), self._run.out.tolist(), strict=False
            )
        ]

    def _settle(self, row: int) -> None:
        """Finish, by `_step`'s phases, a row whose particles the loop has moved."""
        parts, population, held, now = self._parts, self._population, self._run.buffers, self._now
        step, layout = self._step(row), self._plan.layout
        given: StateLayout | None = layout if row else self._given
        self._copy_totals(max(row - 1, 0))
        self._note_resampling(now["resampled"], row + 1)
        old = _frozen(self._current(held.log_weights) - now["log_total"])
        parents = None
        if given is not None:
            rows, picked = self._current(held.particles), population.ancestors
            parents = as_particles(rows.copy() if picked is None else rows.take(picked, 1), given)
        # So that the population is whole, should no particle explain the row.
        population.particles, population.log_weights = parents, old
        population.weights, population.least_ess = _frozen(np.exp(old)), np.inf
        drawn = held.particles[(row + 1) % len(held.particles)].copy()
        x = self._evaluator.settle_draws(parents, drawn, layout, step, parts.rng)
        terms = potentials(parts, parents, x, step, not is_missing(step), None)
        reweight(parts, population, parents, x, old, terms, step)
        if self._watcher is not None:
            self._watcher.see(self._first + row, step, population)
        if self._history is not None:
            self._history.append(_snapshot(population))


def _buffers(n: int, plan: Plan, slots: int, n_threads: int) -> _loop.Buffers:
    d = plan.layout.size
    width = -(-max(d * TILE + plan.scratch, summaries.WORK) // 8) * 8
    return _loop.Buffers(
        np.empty((max(slots, 2), d, n)),
        np.empty((2, n)),
        np.empty((slots, n)),
        np.empty((slots, n), np.int32),
        equal_weights(n, n)[0],
        np.zeros((-(-n // BLOCK) + 1, 2)),
        aligned(n_threads * width).reshape(n_threads, width),
    )


def _summaries(n: int, d: int, length: int) -> _loop.Summaries:
    return _loop.Summaries(
        np.empty(n, np.int32),
        np.empty(d, np.int64),
        np.empty(d),
        np.empty((d, -(-n // BLOCK), summaries.SUMS)),
        np.empty((length, d)),
        np.empty((length, d)),
        np.empty((summaries.PLANES, length, d)),
    )


_NO_SUMMARIES = _summaries(0, 0, 0)


def _frozen(array: Array) -> Array:
    array.setflags(write=False)
    return array


@contextlib.contextmanager
def _helpers(run: _loop.Run, n_threads: int) -> Iterator[None]:
    """Threads that wait in the loop for pieces of its work."""
    threads = []
    try:
        for number in range(1, n_threads):
            run.board[team.SLEEP] = _usleep()
            threads.append(threading.Thread(target=_run_rows.__call__, args=(run, number)))
            threads[-1].start()
        yield
    finally:
        run.board[team.DISMISSED] = 1
        for thread in threads:
            if thread.is_alive():
                thread.join()


@functools.cache
def _usleep() -> int:
    """The address of the C library's usleep; 0 on a system with none, where threads only spin."""
    try:
        return ctypes.cast(ctypes.CDLL(None).usleep, ctypes.c_void_p).value or 0
    except (AttributeError, OSError, TypeError):
        return 0

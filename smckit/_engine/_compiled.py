"""The compiled engine: a model's own methods, traced and compiled into the filter's loop.

`_trace` runs the methods on the symbols of `_symbols`, `_laws` draws from what they return,
`_program` compiles the result, `_probe` compares it with NumPy, and `_loop` runs it.
"""

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from smckit._base._errors import OptionError
from smckit._base._memory import require_particles
from smckit._base._model import where
from smckit._base._protocols import Array
from smckit._compiler._probe import explain, probe
from smckit._compiler._program import Form, compile_form
from smckit._compiler._recording import NotCompilable
from smckit._compiler._trace import Failure, Layout, Program, Tracer
from smckit._data._results import Likelihood
from smckit._data._series import Series
from smckit._engine import _loop
from smckit._engine._population import Population
from smckit._engine._selection import _checked
from smckit._engine._settings import Settings
from smckit._engine._stepper import _LEAST_GENERATION
from smckit._evaluate._laws import Law, is_missing, observe
from smckit._kernels.tiles import aligned
from smckit._plugins._registry import registered_name
from smckit._variance._likelihood_error import BLOCK

__all__ = ["CompiledFilter", "NotCompilable"]

_ROWS = 2**14  # traced at a time, which bounds the tables of constants
_WORK = 2**21  # particle-steps between returns to Python, which can then see Ctrl-C
_LINES_A_STEP = 3  # about how many are traced in the time of one NumPy step
_METHODS = ("initial", "transition", "observation")
_NO_DATA = Form((("state", 0), ("less", 0, 0)), (1,), ())  # a log density of 0
_vouched_for: set[Any] = set()  # forms that have passed a probe, with the code that gave them


class CompiledFilter:
    """Estimates likelihoods on one series. Options that it cannot serve raise `OptionError`.

    Attributes
    ----------
    slow_to_trace : bool
        Whether tracing the last model took longer than the NumPy engine's steps would, as it does
        for a large model on a short series, or for one that is traced step by step.
    """

    def __init__(self, settings: Settings, series: Series) -> None:
        self._threshold = _threshold(settings)
        systematic = registered_name("resampler", settings.resampler) == "systematic"
        self._resampler = None if systematic else settings.resampler
        self._series, self.slow_to_trace = series, False
        missing: Any = np.isnan(series.values)
        self._gaps = False
        if missing.ndim > 1:
            self._gaps = bool((missing.any(axis=1) != missing.all(axis=1)).any())
            missing = missing.all(axis=(1, 2))
        self._observed = ~missing

    def likelihood(
        self,
        model: Any,
        n_particles: int,
        rng: np.random.Generator,
        *,
        errors: bool = True,
        trusted: bool = False,
        done: Callable[[int], Any] = int,
    ) -> Likelihood:
        """One estimate, with its standard error if ``errors``.

        A ``trusted`` model is checked only if its form is new. ``done`` is told of steps taken.
        """
        seed, n_steps = rng.random(), len(self._series)
        resampler = self._resampler and copy.deepcopy(self._resampler)
        limit = self._threshold * n_particles
        rules = np.array([limit, resampler is None, errors, BLOCK, _LEAST_GENERATION])
        layout = None
        for origin in range(0, n_steps, _ROWS):
            length = min(_ROWS, n_steps - origin)
            programs, layout = self._prepare(model, origin, length, layout, trusted)
            if origin == 0:
                lines = sum(len(program.form.lines) + 10 for program in programs)
                self.slow_to_trace = lines > 300 + _LINES_A_STEP * length
                require_particles(n_particles, n_states=layout.size)
                held = Population(n_particles, layout)
            schedule, table, constants = _schedule(programs, origin, length, layout, self._observed)
            scratch = aligned(max(table[:, _loop.NORMALS].tolist()) * _loop.TILE + _loop.TILE)
            arrays = (held.state, held.log_weights, held.weights, scratch, held.lineage)
            row, status = 0, _loop.FINISHED
            while row < length:
                if has_parents := status == _loop.WANTS_PARENTS:
                    _draw_parents(held, resampler, rng)
                first, stop = row, min(row + _WORK // n_particles + 1, length)
                status, row = _loop.advance(
                    *(seed, origin, first, stop, schedule, table, constants, n_particles, rules),
                    *(has_parents, *arrays, held.credits, held.tally),
                )
                done(row - first)
                if status == _loop.UNEXPLAINED:
                    return Likelihood(-math.inf, math.nan, False)
                if status == _loop.INVALID:
                    raise self._fault(model, held.living(), origin + row)
        return held.likelihood() if errors else Likelihood(float(held.tally[_loop.LOG_LIKELIHOOD]))

    def _prepare(
        self, model: Any, origin: int, length: int, layout: Layout | None, trusted: bool
    ) -> tuple[list[Program], Layout]:
        """Trace these rows, and probe the result unless that has been done."""
        tracer, rows = Tracer(model, self._series, self._gaps), np.arange(origin, origin + length)
        with np.errstate(all="ignore"):
            try:
                first = [] if layout else list(tracer.programs("initial", rows[:1], None))
                layout, later = layout or first[0].layout, rows[len(first) :]
                moves = list(tracer.programs("transition", later, layout))
                if layout.whole and not all(program.layout.whole for program in moves):
                    layout = layout._replace(whole=False)
                    moves = list(tracer.programs("transition", later, layout))
                seen = rows[self._observed[origin : origin + length]]
                programs = [*first, *moves, *tracer.programs("observation", seen, layout)]
                code = [getattr(getattr(model, name), "__code__", None) for name in _METHODS]
                key = (*code, frozenset([program.form for program in programs]))
                sound = key in _vouched_for and (
                    trusted or (None not in code and all(map(tracer.repeats, programs)))
                )
                if not sound:
                    probe(model, self._series, self._gaps, programs, layout)
                    _vouched_for.add(key)
                return programs, layout
            except Failure as caught:
                failure = caught
            raise explain(model, self._series, failure)

    def _fault(self, model: Any, x: Array, row: int) -> Exception:
        """The error that the NumPy engine gives for a NaN at this row."""
        step = self._series.step(row)
        with np.errstate(all="ignore"):
            if np.isnan(x).any():
                rng, first = np.random.default_rng(0), Law(model, "initial", self._series.step(0))
                law = Law(model, "transition", step, first.sample(rng, 2)) if row else first
                return law.invalid("NaN particles (or an index below 0 or beyond its array)")
            if not is_missing(step):
                law, densities = observe(model, x, step)
                if not (densities < math.inf).all():
                    return law.invalid("a log density that is NaN or infinite")
        return NotCompilable(
            f"{type(model).__name__}.observation gave NaN at {where(step)} only when compiled, "
            'as a negative index into an array does. Use engine="numpy".'
        )


def _threshold(settings: Settings) -> float:
    """The fraction of the particles below which the effective sample size calls for resampling."""
    name = registered_name("interaction", settings.interaction)
    if registered_name("proposal", settings.proposal) != "bootstrap":
        option, able = "proposal", "the bootstrap proposal"
    elif name not in ("adaptive", "always", "never"):
        option, able = "interaction", "adaptive, always and never"
    elif getattr(settings.resampler, "random_size", False):
        option, able = "resampler", "resamplers that keep the number of particles"
    else:
        return {"always": math.inf, "never": 0.0}.get(name, getattr(settings.interaction, "ess", 0))
    raise OptionError(
        f"{option}={settings.attrs[option]!r} cannot be compiled: the compiled engine has only "
        f'{able}. Use engine="numpy".'
    )


def _schedule(
    programs: list[Program], origin: int, length: int, layout: Layout, observed: Array
) -> tuple[Array, Array, Array]:
    """The arguments of the loop that say what to run at each row, and with which constants."""
    schedule, table, cursor = np.zeros((2, length), np.int32), [(0, 0, 0, 0)], 0
    for number, program in enumerate(programs, 1):
        weighs, rows = program.method == "observation", program.rows
        compiled, constants = compile_form(program.form, weighs * layout.size), program.constants
        first, last = int(rows[0]) - origin, int(rows[-1]) - origin
        places = slice(first, last + 1) if last - first < rows.size else rows - origin
        schedule[int(weighs), places] = number
        stride = constants.shape[1] * (len(constants) > 1)
        table.append((compiled.address, compiled.n_normals, cursor, stride))
        cursor += constants.size
    if not observed.all():
        table[_loop.BLIND] = (compile_form(_NO_DATA, layout.size).address, 0, 0, 0)
    return schedule, np.array(table), np.concatenate([p.constants.ravel() for p in programs])


def _draw_parents(held: Population, resampler: Any, rng: np.random.Generator) -> None:
    weights = held.normalised_weights()
    parents = _checked(resampler.resample(weights, held.n, rng), weights, held.n, resampler)
    held.lineage[_loop.PARENTS, : held.n] = parents

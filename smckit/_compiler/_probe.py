"""Compares the two engines on a few particles, and explains what cannot be compiled."""

import ctypes
import inspect
import itertools
import linecache
import sysconfig
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from smckit import distributions as laws
from smckit._base._model import where
from smckit._base._protocols import Array
from smckit._compiler._program import compile_form, interpret
from smckit._compiler._recording import NotCompilable, Untraceable
from smckit._compiler._trace import Failure, Layout, Program, Tracer
from smckit._data._series import Series
from smckit._evaluate._laws import Law, is_missing, observe, state_law
from smckit._kernels.tiles import TILE
from smckit.distributions._base import as_floats
from smckit.distributions._composite import _layout

_PARTICLES = 29
_MOST_PROGRAMS = 12
_NOT_THE_MODEL = tuple(
    f"{folder}{Path('/')}"
    for folder in (
        Path(__file__).parents[1],
        Path(np.__file__).parent,
        Path(np.__file__).parents[1] / "scipy",
    )
)


def probe(model: Any, series: Series, gaps: bool, programs: list[Program], layout: Layout) -> None:
    """Raise `NotCompilable` unless the programs mean what the methods do on real particles.

    The observation's compiled log density must be NumPy's. The laws of the state must have NumPy's
    parameters, which gives equal densities where there are any, and covers laws that have none.
    """
    rng, watcher = np.random.default_rng(0), Tracer(model, series, gaps, watch=True)
    weighing = [program for program in programs if program.method == "observation"]
    x = None
    for row in _telling_rows(series, programs):
        step = series.step(row)
        law = state_law(model, x, step)
        method, given = ("initial", None) if x is None else ("transition", layout)
        # Among other rows, as it was traced, since a lone row is given a real step.
        rows = next((p.rows for p in programs if p.method == method and row in p.rows), [row])
        watched = next(p for p in watcher.programs(method, np.array(rows), given) if row in p.rows)
        parents = np.zeros((0, _PARTICLES)) if x is None else np.atleast_2d(x).astype(float)
        x = law.sample(rng, _PARTICLES, x)
        traced = interpret(watched.form, _constants_at(watched, row), parents, rng)
        if not _same_parameters(law.distribution, iter(traced)):
            raise _differs(model, method, step)
        if np.isnan(x).any():
            return  # the run itself reports it, if such a particle has any weight
        for program in (p for p in weighing if row in p.rows):
            expected, found = observe(model, x, step)[1], _densities(program, row, x)
            # Where NumPy underflows to a density of zero, the compiled one may only come close.
            if not _close(
                np.where((expected == -np.inf) & (found < -500), -np.inf, found), expected
            ):
                raise _differs(model, "observation", step)


def _telling_rows(series: Series, programs: list[Program]) -> list[int]:
    """The first rows, the ends of each program's, and those at and after the first gaps."""
    by_form = {(program.method, program.form): program for program in programs}
    spread = programs[:: len(programs) // _MOST_PROGRAMS + 1]
    rows = {0, 1, 2}
    for program in [*by_form.values(), *spread]:
        rows.update(program.rows[[0, program.rows.size // 2, -1]].tolist())
    for column in [*series.values.reshape(len(series), -1).T, *series.inputs.values()]:
        missing = column != column
        for edges in (missing[1:] & ~missing[:-1], missing[:-1] & ~missing[1:]):
            rows.update((np.flatnonzero(edges)[:1] + 1).tolist())
    return sorted(row for row in rows if row < len(series))


def _constants_at(program: Program, row: int) -> Array:
    return program.constants[np.searchsorted(program.rows, row) % len(program.constants)]


def _densities(program: Program, row: int, x: Array) -> Array:
    state, scratch = np.zeros((program.layout.size, TILE)), np.zeros(TILE)
    state[:, :_PARTICLES] = x
    arrays = (state, scratch, _constants_at(program, row))
    pointers = (array.ctypes.data_as(ctypes.POINTER(ctypes.c_double)) for array in arrays)
    compile_form(program.form, len(state)).function.ctypes(*pointers, 0, _PARTICLES)
    return scratch[:_PARTICLES]


def _same_parameters(law: Any, traced: Iterator[Array]) -> bool:
    """Whether a real law has the next of the traced parameters, in the order that `draw` notes."""
    if isinstance(law, laws.Independent):
        return all(_same_parameters(part, traced) for part in law.parts)
    if isinstance(law, laws.Mixture):
        return all(_same_parameters(part, traced) for part in (law._choice, *law.components))
    if isinstance(law, laws.Joint):
        if not _same_parameters(law.first, traced):
            return False
        size, whole = _layout(law.first, _PARTICLES)
        head = [np.broadcast_to(row, _PARTICLES) for row in itertools.islice(traced, size or 1)]
        value = np.array(head if size else head[0])
        return _same_parameters(law.then(value.astype(int) if whole else value), traced)
    if isinstance(law, laws.MultivariateNormal):
        expected = [*law._mean, *law._cov.reshape(len(law._cov) ** 2, -1)]
    elif isinstance(law, laws.Categorical):
        expected = list(law._table)
    else:
        given = (np.atleast_2d(as_floats(getattr(law, name), law)) for name in law.__match_args__)
        expected = [row for rows in zip(*np.broadcast_arrays(*given), strict=True) for row in rows]
    return all(_close(next(traced, np.nan), row) for row in expected)


def _close(found: Any, expected: Array) -> bool:
    finite = abs(expected[np.isfinite(expected)])
    floor = 1e-9 * np.sort(finite)[finite.size // 2] if finite.size else 0.0
    with np.errstate(invalid="ignore"):
        near = abs(found - expected) <= 1e-7 * abs(expected) + floor + 1e-13
    same = (found == expected) | (np.isnan(found) & np.isnan(expected))
    return bool((same | (near & np.isfinite(expected))).all())


def _differs(model: Any, method: str, step: Any) -> NotCompilable:
    return _refusal(
        model,
        method,
        f"at {where(step)} it gives another law when run on one particle at a time. It may "
        "combine particles, draw its own random numbers or keep a state of its own",
        _definition(model, method),
    )


def explain(model: Any, series: Series, failure: Failure) -> Exception:
    """Why a trace failed. If the NumPy engine would fail too, its own error is raised."""
    rng, step = np.random.default_rng(0), series.step(failure.row)
    x = state_law(model, None, series.step(0)).sample(rng, _PARTICLES)
    if failure.row > 0:
        x = Law(model, "transition", step, x).sample(rng, _PARTICLES, x)
    if failure.method == "observation" and not is_missing(step):
        observe(model, x, step)
    cause = failure.__cause__
    frames = [
        (frame.filename, frame.lineno or 0)
        for frame in traceback.extract_tb(getattr(cause, "__traceback__", None))
        if not frame.filename.startswith(_NOT_THE_MODEL)
    ]
    installed = sysconfig.get_path("purelib"), sysconfig.get_path("stdlib")
    frames = [frame for frame in frames if not frame[0].startswith(installed)] or frames[:1]
    if isinstance(cause, Untraceable):
        reason = str(cause)
    elif isinstance(cause, AttributeError) and type(cause.obj).__name__ in laws.__all__:
        reason = "it calls a distribution's methods, and compiled code can only return one"
    else:
        reason = f"it does something with no compiled form ({type(cause).__name__}: {cause!s:.120})"
    place = frames[-1] if frames else _definition(model, failure.method, "return")
    return _refusal(model, failure.method, reason, place)


def _definition(model: Any, method: str, word: str = "def") -> tuple[str, int] | None:
    """The file of a method, and its last line that starts with ``word``, or else its first."""
    code = getattr(inspect.unwrap(getattr(model, method)), "__code__", None)
    if code is None:
        return None
    numbers = sorted({line for _, _, line in code.co_lines() if line}, reverse=True)
    starts = (n for n in numbers if linecache.getline(code.co_filename, n).strip().startswith(word))
    return code.co_filename, next(starts, code.co_firstlineno)


def _refusal(model: Any, method: str, reason: str, place: tuple[str, int] | None) -> NotCompilable:
    line = ""
    if place is not None:
        text = linecache.getline(*place).strip()
        line = f"\n  at {Path(place[0]).name}, line {place[1]}{': ' * bool(text)}{text:.120}"
    return NotCompilable(
        f'{type(model).__name__}.{method} cannot be compiled: {reason}. Use engine="numpy".{line}'
    )

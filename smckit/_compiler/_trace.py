"""Runs a model's methods on stand-ins, for many steps at once, and gives their programs.

This is done afresh for every plan, so a changed parameter, global or method cannot leave a stale
program behind. Only machine code is kept, under a form that holds none of the numbers.
"""

import contextlib
import functools
import gc
import heapq
import itertools
import math
import operator
import weakref
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from smckit._base._errors import ModelError
from smckit._base._protocols import Array
from smckit._base._stand_in import tracing
from smckit._compiler import _linear  # noqa: F401  (it teaches the stand-ins their last functions)
from smckit._compiler._arrays import Traced, boxed, has_particles, holds_stand_ins, traced
from smckit._compiler._calls import Calls
from smckit._compiler._cells import FLOAT, INT, Column, Node, both, same, select
from smckit._compiler._count import Count
from smckit._compiler._forms import Flattened, flatten
from smckit._compiler._functions import broadcast_arrays, stack
from smckit._compiler._generator import Generator
from smckit._compiler._recording import MIXES, Recording, Retrace, active, agree, changes, refuse
from smckit._compiler._shadow import Shadow
from smckit._compiler._steps import FIELDS, Steps, stand_in
from smckit._compiler._templates import RowTemplate
from smckit.distributions._members import has_density, marginal, member, observed_logpdf
from smckit.distributions._scipy import as_distribution

_MOST_LINES = 30_000
_MOST_QUESTIONS = 4


class StateLayout(NamedTuple):
    """The state: how many components, whether they have an axis, and whether they are whole."""

    size: int
    stacked: bool
    whole: bool


class Program(NamedTuple):
    """A method at those of its ``calls`` whose positions are ``chosen``.

    ``given`` is the state before it and ``layout`` the state after. The extras of ``code`` are, for
    each draw, its value, its mask, and its ``arities`` parameters.
    """

    calls: Calls
    chosen: Array
    code: Flattened
    arities: tuple[int, ...]
    given: StateLayout | None
    layout: StateLayout
    reads: frozenset[str]
    by_value: bool


class Failure(NamedTuple):
    """A method could not be traced at these calls."""

    calls: Calls
    chosen: Array
    cause: Exception


class _Notes(Recording):
    """With what the distributions ask of a trace."""

    def floats(self, value: Any) -> Any:
        """A parameter as an array of floats with an axis at least. A list's rows broadcast."""
        if not holds_stand_ins(value):
            return np.ascontiguousarray(value, float)
        rows = isinstance(value, list | tuple)
        array = (stack(broadcast_arrays(*value)) if rows else traced(value)).astype(FLOAT, False)
        if array.axis not in (None, -1):
            refuse("a distribution's parameter has the particles on an axis other than its last")
        return array if array.ndim else array[None]

    def broadcast_to(self, value: Any, shape: tuple[Any, ...]) -> Any:
        """``np.broadcast_to``, for a shape that may hold the number of particles."""
        return np.broadcast_to(traced(value), shape)

    def trial_draw(self, law: Any) -> Any:
        """A draw that shows a law's shape and type."""
        return traced(member(law, "sample", "finding its shape")(Generator(noted=False), Count()))


@contextlib.contextmanager
def noting(notes: Recording, *, stand_ins: bool = True) -> Iterator[None]:
    """Make these the present notes."""
    tokens = active.set(notes), tracing.set(notes if stand_ins else None)
    try:
        yield
    finally:
        active.reset(tokens[0])
        tracing.reset(tokens[1])


class Tracer:
    """Traces one model, as it is now. It tapes the ``parameters``, or the steps for a ``row``."""

    def __init__(
        self, model: Any, parameters: dict[str, tuple[Column, type]], row: RowTemplate | None
    ) -> None:
        self._model, self._parameters, self.row = model, parameters, row
        self.shadow = Shadow() if row is None else row.shadow

    def copy(self) -> Any:
        """The model, as its traced methods see it."""
        if self._parameters:
            return self.shadow.with_parameters(self._model, self._parameters)
        return self.shadow(self._model)

    def programs(
        self, calls: Calls, chosen: Array, layout: StateLayout | None
    ) -> Iterator[Program | Failure]:
        """Programs that between them cover the chosen calls, in the order of their first."""
        waiting: list[Any] = [(chosen[0], chosen, None, False)] if chosen.size else []

        def later(chosen: Array, deferring: bool | None, real_step: bool = False) -> None:
            heapq.heappush(waiting, (chosen[0], chosen, deferring, real_step))

        while waiting:
            _, chosen, deferring, real_step = heapq.heappop(waiting)
            if real_step and chosen.size > 1:
                later(chosen[1:], False, real_step=True)
                chosen = chosen[:1]
            if real_step and self.row is not None:
                self.row.usable = False
            attempt = _Attempt(self, calls, chosen, layout, deferring, real_step)
            try:
                program = attempt.program()
            except Exception as error:
                cause, notes = attempt.notes.refusal or error, attempt.notes
            else:
                yield program
                continue
            if self.shadow.side_effect():
                self.shadow = Shadow()
            if getattr(cause, "impure", False):
                yield Failure(calls, chosen, cause)
            elif notes.split is not None:
                order = np.argsort(notes.split, kind="stable")
                edges = np.flatnonzero(notes.split[order][1:] != notes.split[order][:-1]) + 1
                for group in np.split(chosen[order], edges):
                    later(group, deferring)
            elif notes.wants_deferring or deferring:
                later(chosen, not deferring)
            elif notes.reads:  # the stand-ins for its step may have tripped it
                later(chosen, False, real_step=True)
            else:
                yield Failure(calls, chosen, cause)


class _Attempt:
    """One try at tracing some calls together. If it fails, ``notes`` say why."""

    def __init__(
        self,
        tracer: Tracer,
        calls: Calls,
        chosen: Array,
        layout: StateLayout | None,
        deferring: bool | None,
        real_step: bool,
    ) -> None:
        self._tracer, self._calls, self._chosen, self._given = tracer, calls, chosen, layout
        self._real_step = real_step or calls.method == "initial"
        self.notes = _Notes(tracer.shadow, deferring)

    def program(self) -> Program:
        outputs, layout = self._settled()
        notes = self.notes
        if notes.conditions:
            sound = functools.reduce(both, notes.conditions, None)
            outputs = [select(sound, cell, math.nan) for cell in outputs]
        extras = [c for node, lanes in notes.draws for c in (node, lanes or 1.0, *node.operands)]
        code = flatten(outputs, extras)
        if len(code.form.lines) > _MOST_LINES:
            with noting(notes):
                refuse(f"it takes more than {_MOST_LINES:,} operations for each particle")
        arities = tuple(len(node.operands) for node, _ in notes.draws)
        reads, by_value = frozenset(notes.reads), notes.by_value and bool(notes.reads - {"dt"})
        if self._real_step:
            reads, by_value = FIELDS, self._calls.method != "initial"
        given = self._given
        return Program(self._calls, self._chosen, code, arities, given, layout, reads, by_value)

    def _settled(self) -> tuple[list[Any], StateLayout]:
        """Trace the method, and see that it does not matter whether a mask holds for any particle.

        If it raises an error when one does, as a check of its own would, that is left to NumPy.
        """
        answers: list[bool | None] = []
        while True:
            try:
                outputs, layout = self._run(answers)
                break
            except Exception:
                notes = self.notes
                if notes.refusal or notes.split is not None or notes.answers[-1:] != [True]:
                    raise
                answers = [*notes.answers[:-1], None]
        notes = self.notes
        asked = [k for k, answer in enumerate(notes.answers) if answer]
        for size in range(1, len(asked) + 1):
            for denied in itertools.combinations(asked, size):
                answers = [answer and k not in denied for k, answer in enumerate(notes.answers)]
                others, other_layout = self._run(answers)
                pair = Node("outputs", *outputs), Node("outputs", *others)
                unset = [notes.questions[k] for k in denied]
                if len(asked) > _MOST_QUESTIONS or other_layout != layout or not same(*pair, unset):
                    with noting(self.notes):
                        refuse(MIXES)
        self.notes = notes
        return outputs, layout

    def _run(self, answers: list[bool | None]) -> tuple[list[Any], StateLayout]:
        notes = self.notes = _Notes(self.notes.shadow, self.notes.deferring, tuple(answers))
        with noting(notes):
            try:
                result = self._outputs()
            finally:
                if (changed := notes.shadow.side_effect()) is not None:
                    notes.refusal = notes.split = None
                    refuse(changes(changed), impure=True)
            if notes.split is not None or notes.refusal is not None or notes.wants_deferring:
                raise Retrace  # the model caught it
            for cells, before in notes.maybe_shared:
                if not all(map(operator.is_, cells.flat, before.flat)):
                    refuse(
                        "it writes to an array after ravel, reshape or ascontiguousarray, which "
                        "may or may not have copied it; call copy on their result"
                    )
            token, notes.token = weakref.ref(notes.token), None
            if token() is not None and gc.collect() >= 0 and token() is not None:
                refuse("it keeps what it was handed, and compiled code would not", impure=True)
        return result

    def _outputs(self) -> tuple[list[Any], StateLayout]:
        calls, chosen, layout = self._calls, self._chosen, self._given
        method = getattr(self._tracer.copy(), calls.method)
        step = calls.step(int(chosen[0])) if self._real_step else Steps.of(self._value)
        if layout is None or calls.method == "initial":
            law = as_distribution(method(step))
        else:
            law = as_distribution(method(self._state(layout, 0), step))
        if layout is None or not calls.scores:
            return _drawn(law, layout)
        if calls.method == "observation":
            density = self._observed(law)
        else:
            density = member(law, "logpdf", "a density")(self._state(layout, layout.size))
            if not has_density(law):
                refuse("it has no density")
        density = traced(density).astype(FLOAT)
        if density.cells.size != 1 or density.axis not in (None, -1) or density.lanes is not None:
            raise ModelError("the log density must have one number for each particle.")
        if self.notes.draws:
            refuse("its density draws random numbers")
        return [density.cells.item()], layout

    def _value(self, name: str) -> Any:
        """The stand-in for one of the steps' attributes."""
        value = stand_in(name, self._calls.values(name, self._chosen))
        if self._tracer.row is not None:
            self._tracer.row.enter(self._calls.method, self._chosen, name, value)
        return value

    def _state(self, layout: StateLayout, start: int) -> Traced:
        """The particles that lie in the tile from this row on."""
        cells, calls = boxed(None, (layout.size, 1)), self._calls
        cells[:, 0] = [Node("state", detail=start + row) for row in range(layout.size)]
        if not start and calls.accumulators:
            restart = self._value("restart").cells.item()
            for row in calls.accumulators:
                cells[row, 0] = select(restart, 0, cells[row, 0])
        cells.setflags(write=False)
        return Traced(cells if layout.stacked else cells[0], INT if layout.whole else FLOAT, -1)

    def _observed(self, law: Any) -> Any:
        """The log density of the part of each row that is not missing."""
        y = self._value("y")
        if y.ndim and not (observed := self._calls.observed[self._chosen]).all():
            agree(np.asarray(observed.all(axis=1)))
            with contextlib.suppress(NotImplementedError):
                return observed_logpdf(law, y)
            agree(np.unique(observed, axis=0, return_inverse=True)[1].ravel())
            law, y = marginal(law, observed[0]), y[observed[0]]
        return member(law, "logpdf", "weighting")(y)


def _drawn(law: Any, given: StateLayout | None) -> tuple[list[Any], StateLayout]:
    draws = member(law, "sample", "drawing from it")(Generator(), Count())
    if not has_particles(draws) or (draws := traced(draws)).axis != -1 or draws.ndim > 2:
        raise ModelError("the draws must have shape (n,) or (d, n).")
    size, stacked = draws.cells.size, draws.ndim == 2 if given is None else given.stacked
    if draws.lanes is not None or (given is not None and size != given.size):
        raise ModelError("the draws must have the shape of the state.")
    whole = draws.dtype.kind != "f"
    return list(draws.astype(INT if whole else FLOAT, False).cells.flat), StateLayout(
        size, stacked, whole
    )

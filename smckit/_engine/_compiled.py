"""The compiled engine's evaluator: a model's machine code, for the rows of one series."""

import collections
from typing import Any

import numpy as np

from smckit._base._memory import require_particles
from smckit._base._model import Model, Step
from smckit._base._protocols import Array
from smckit._compiler import Compiler, NotCompilable, Plan, StateLayout
from smckit._data._series import Series, bind_series
from smckit._evaluate._evaluator import Evaluator, repeated
from smckit._kernels import programs
from smckit._kernels.tiles import TILE, aligned

_PLANS_KEPT = 3  # of each kind
_LOOK_BACK = 4096  # rows planned before the one asked for, once a method is seen to go backwards
_TRIALS = 1000  # NumPy's draws, for a particle whose compiled draw is NaN
# Beyond so many operations NumPy's matrix products win. With fewer particles than many, so do its
# steps, against a trace for each row.
_MOST_OPERATIONS, _MANY = 4000, 50_000
_NO_PARENTS = np.empty((0, 0))
_STEP_FIELDS = frozenset({"time", "dt", "elapsed", "y", "y_previous", "inputs"})


class CompiledEvaluator(Evaluator):
    """Runs machine code on the series' own steps, and NumPy on any others.

    NumPy also has the last word on every NaN, and on a row that no particle explains, so a limit
    of the compiler cannot pass for a fault of the model.

    Parameters
    ----------
    model, series
    strict : bool
        Raise `NotCompilable` at a row that cannot be compiled. Otherwise NumPy takes over there.
    first_row : int
        NumPy takes the rows before it.
    n_particles : int, optional
        If given, NumPy also takes over where it would be quicker with that many.
    trusted : bool
        Compare with NumPy only the programs that are new to this process.

    Attributes
    ----------
    given, series : Series
        As it was passed, and as the model's clock lays it out.
    first_row, stop_row : int
        The rows between are compiled, so far as is known yet.
    refusal : str or None
        Why NumPy took over.
    """

    def __init__(
        self,
        model: Model,
        series: Series,
        *,
        strict: bool,
        first_row: int = 0,
        n_particles: int | None = None,
        trusted: bool = True,
    ) -> None:
        super().__init__(model)
        self.given, self.series = series, bind_series(series, self.model)
        self.first_row, self.stop_row = first_row, len(series)
        self.refusal: str | None = None
        self._strict, self._n_particles, self._trusted = strict, n_particles, trusted
        self._has_densities: bool | None = None
        self._forget()

    def _forget(self) -> None:
        self._compiler: Compiler | None = None
        self._plans: dict[bool, collections.deque[tuple[int, StateLayout | None, Plan]]] = {
            density: collections.deque(maxlen=_PLANS_KEPT) for density in (False, True)
        }

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k not in ("_compiler", "_plans")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._forget()

    @property
    def compiled(self) -> bool:
        """Whether machine code runs the model, at some rows at least."""
        return self.first_row < self.stop_row

    def plan(self, row: int, layout: StateLayout | None) -> tuple[int, Plan] | None:
        """A plan that covers a row, after the number of its first row; None if NumPy takes it."""
        if not self.first_row <= row < self.stop_row:
            return None
        try:
            first, plan = self._planned(row, layout, density=False)
            while not (pays := _pays(plan, self._n_particles or 0) or not self._n_particles):
                if len(plan.rows) == 1:
                    break
                # Some later row may be the cause, which must not affect this one.
                self._plans[False].clear()
                first, plan = self._planned(row, layout, False, row + len(plan.rows) // 16 + 1)
            if pays:
                return first, plan
            self.refusal = "For this model, with this many particles, NumPy is faster."
        except NotCompilable as error:
            if self._strict:
                raise
            self.refusal = str(error).replace(' Use engine="numpy".', "")
        self.stop_row = row
        return None

    def plan_all(self) -> None:
        """Settle now whether every row is compiled or none, for pieces that run in any order."""
        row, layout = 0, None
        while row < len(self.series):
            if (found := self.plan(row, layout)) is None:
                self.stop_row = 0
                return
            row, layout = found[0] + len(found[1].rows), found[1].layout

    def draw(self, parents: Array | None, n: int, step: Step, rng: np.random.Generator) -> Array:
        """n read-only particles, of shape (n,) or (d, n): one for each parent."""
        row = self._row_of(step)
        found = self.plan(row, layout_of(parents)) if self._fits(parents, n, step) else None
        if found is None or not self._is_own(step, row, found[1].reads):
            return super().draw(parents, n, step, rng)
        first, plan = found
        if parents is None:
            require_particles(n, n_states=plan.layout.size)
        start, stop, _ = plan.rows[row - first].tolist()
        out, work = np.empty((plan.layout.size, n)), _work(plan, plan.layout.size)
        if programs.move(rng.random(), plan.calls[start:stop], as_rows(parents), work, out):
            return as_particles(out, plan.layout)
        return self.settle_draws(parents, out, plan.layout, step, rng)

    def settle_draws(
        self,
        parents: Array | None,
        drawn: Array,
        layout: StateLayout,
        step: Step,
        rng: np.random.Generator,
    ) -> Array:
        """The particles of compiled draws, (d, n); or NumPy's own, if some are NaN.

        A particle's own draws may have led to its NaN, so to draw it alone again would make such
        draws too rare. With all drawn again, no chance is out by more than 1 / n.

        A fault may show in some draws only. So NumPy draws many, and one NaN leaves the NaN there.
        """
        lost = np.isnan(drawn).any(axis=0)
        if parents is not None:
            lost &= ~np.isnan(as_rows(parents)).any(axis=0)
        if count := int(lost.sum()):
            n = count * -(-_TRIALS // count)
            again = None if parents is None else repeated(parents[..., lost], n)
            with np.errstate(all="ignore"):
                trials = as_rows(super().draw(again, n, step, rng)).reshape(len(drawn), -1, count)
                drawn[:] = super().draw(parents, drawn.shape[1], step, rng)
            drawn[:, lost] = np.where(np.isnan(trials).any(axis=1), np.nan, drawn[:, lost])
        exact = (abs(drawn) < 2.0**63).all() and (drawn == np.rint(drawn)).all()
        return as_particles(drawn, layout._replace(whole=layout.whole and bool(exact)))

    def observation_logpdf(self, x: Array, step: Step) -> Array:
        """The log density of the observed part of a row that is not wholly missing, (n,)."""
        row, layout = self._row_of(step), layout_of(x)
        found = None
        if self._is_own(step, row):
            found = self.plan(row, layout if step.index else None)
        densities = self._evaluate(found, row, None, x)
        if densities is None or densities.max() == -np.inf:
            return super().observation_logpdf(x, step)
        return densities

    def transition_logpdf(
        self, parents: Array | None, x: Array, step: Step, purpose: str = "This method needs one."
    ) -> Array:
        """The log density of each particle given its parent, (n,)."""
        row, densities = self._row_of(step), None
        if parents is not None and step.index and self._is_own(step, row):
            layout = layout_of(parents)
            if parents.shape == x.shape and self._compiles_densities(layout):
                densities = self._evaluate(self._planned(row, layout, True), row, parents, x)
        if densities is None:
            return super().transition_logpdf(parents, x, step, purpose)
        return densities

    def _compiles_densities(self, layout: StateLayout | None) -> bool:
        """Whether the transition's density compiles, at every row. If not, NumPy evaluates it."""
        if self._has_densities is None:
            row, self._has_densities = max(self.first_row, 1 - self.series.past.n_steps), True
            try:
                while row < self.stop_row:
                    first, plan = self._planned(row, layout, True)
                    row = first + len(plan.rows)
            except NotCompilable:
                self._has_densities = False
        return self._has_densities

    def _evaluate(
        self, found: tuple[int, Plan] | None, row: int, parents: Array | None, x: Array
    ) -> Array | None:
        if found is None or found[1].layout != layout_of(x) or not x.size:
            return None
        first, plan = found
        if (call := plan.rows[row - first, 2]) < 0:
            return None
        out, work = np.empty(x.shape[-1]), _work(plan, 2 * plan.layout.size)
        sound = programs.evaluate(plan.calls[call], as_rows(parents), as_rows(x), work, out)
        return out if sound else None

    def _planned(
        self, row: int, layout: StateLayout | None, density: bool, stop: int | None = None
    ) -> tuple[int, Plan]:
        starts, kept = [row], self._plans[density]
        for first, given, plan in list(kept):
            if 0 <= row - first < len(plan.rows) and layout == (
                given if row == first else plan.layout
            ):
                return first, plan
            if row < first and layout is not None:
                earliest = max(row - _LOOK_BACK, self.first_row, 1 - self.series.past.n_steps)
                starts = [min(earliest, row), row]
        self._compiler = self._compiler or Compiler(self.model, self.series, trusted=self._trusted)
        for first in starts:
            make = self._compiler.density_plan if density else self._compiler.plan
            plan = make(first, min(stop or self.stop_row, self.stop_row), layout)
            if row == first or (row - first < len(plan.rows) and plan.layout == layout):
                break
        kept.appendleft((first, layout, plan))
        return first, plan

    def _row_of(self, step: Step) -> int:
        return step.index - self.series.past.n_steps

    @staticmethod
    def _fits(parents: Array | None, n: int, step: Step) -> bool:
        """Whether this is an ordinary move: from ``initial`` at the first step, or n parents."""
        if parents is None:
            return step.index == 0
        return step.index > 0 and parents.shape[-1] == n

    def _is_own(self, step: Step, row: int, fields: frozenset[str] = _STEP_FIELDS) -> bool:
        """Whether a step is the series' own in these fields. A plugin may have made another."""
        series = self.series
        if not self.first_row <= row < self.stop_row:
            return False
        previous = series.values[row - 1] if row else series.past.y
        return (
            step.dt == series.dt[row]
            and ("elapsed" not in fields or step.elapsed == series.elapsed[row])
            and ("y" not in fields or _same(step.y, series.values[row]))
            and ("y_previous" not in fields or _same(step.y_previous, previous))
            and ("time" not in fields or step.time == series.times[row])
            and all(_same(step.inputs.get(k), column[row]) for k, column in series.inputs.items())
        )


def _pays(plan: Plan, n_particles: int) -> bool:
    """Whether a plan is quicker than NumPy."""
    return plan.operations <= _MOST_OPERATIONS and (n_particles >= _MANY or not plan.by_row)


def layout_of(x: Array | None) -> StateLayout | None:
    """The layout of some particles."""
    if x is None:
        return None
    return StateLayout(len(x) if x.ndim == 2 else 1, x.ndim == 2, x.dtype.kind != "f")


def as_rows(x: Array | None) -> Array:
    """Particles as programs take them: contiguous float64 of shape (d, n)."""
    return _NO_PARENTS if x is None else np.ascontiguousarray(x[None] if x.ndim == 1 else x, float)


def as_particles(rows: Array, layout: StateLayout) -> Array:
    """Undo `as_rows`. The result is read-only."""
    x = rows if layout.stacked else rows[0]
    x = x.astype(np.int64) if layout.whole else x.view()
    x.setflags(write=False)
    return x


def _work(plan: Plan, n_rows: int) -> Array:
    return aligned(n_rows * TILE + plan.scratch)


def _same(one: Any, other: Any) -> bool:
    if isinstance(one, float) and isinstance(other, float):
        return one == other or (one != one and other != other)
    return (
        np.shape(one) == np.shape(other)
        and np.asarray(one).tobytes() == np.asarray(other).tobytes()
    )

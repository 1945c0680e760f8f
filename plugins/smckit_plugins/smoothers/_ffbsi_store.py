"""The forward filter, stored for backward simulation."""

import copy
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from smckit import Step
from smckit.extend import Array, FamilyLog, Stepper, Task, draw_parents, require_memory
from smckit_plugins.smoothers._forward import filtered

_HELD = 2**27  # bytes of particles; a filter with more is stored in parts, and run twice


class Leg(NamedTuple):
    """Consecutive steps along which every path stays with one particle.

    Attributes
    ----------
    ancestors : ndarray or None
        Of the first step's particles.
    pool : ndarray
        A systematic sample by the last step's weights.
    """

    steps: list[Step]
    particles: list[Array]
    ancestors: Array | None
    pool: Array
    families: Any

    @property
    def rows(self) -> slice:
        return slice(self.steps[0].index, self.steps[-1].index + 1)


class Store:
    """Making one runs the filter. Only its last part is kept; the others are run again in turn.

    Attributes
    ----------
    likelihood : Likelihood
    near_collapse : boolean ndarray of shape (T,)
        Whether the weights fell on a handful of particles, shortly before or after each step.
    """

    def __init__(self, task: Task, every: int) -> None:
        self._task, self._every, n_steps = task, every, len(task.series)
        # At worst, a step has its own ancestors, pool and families. The quantities stand for the
        # state. A part's starting point takes about as much as ten steps.
        each = task.n_particles * (8 * len(task.names) + 12)
        length = min(max(_HELD // each, math.isqrt(10 * n_steps)), n_steps)
        require_memory(each * (length + 10 * n_steps / length), "Storing the filter for ffbsi")
        self._parts: list[tuple[Stepper, FamilyLog, range]] = []
        stepper, log, steps = task.stepper(), FamilyLog(task), task.steps()
        flags: list[Any] = []
        for first in range(0, n_steps, length):
            rows = range(first, min(first + length, n_steps))
            if rows.stop < n_steps:
                shared = {id(part): part for part in (task.evaluator, task.model, task.series)}
                self._parts.append((*copy.deepcopy((stepper, log), shared), rows))
                flags += [
                    log.follow(row, keep=False) for _, row in filtered(task, stepper, rows, steps)
                ]
            else:
                self._last = self._legs(stepper, log, rows, steps, flags)
        self.likelihood = stepper.likelihood()
        self.near_collapse = np.array([f.after_collapse or f.before_collapse for f in flags])

    def backwards(self) -> Iterator[Leg]:
        """The legs, from the last to the first."""
        legs = self._last
        while legs:
            yield legs.pop()
            if not legs and self._parts:
                stepper, log, rows = self._parts.pop()
                legs = self._legs(stepper, log, rows, self._task.series.steps(rows.start), [])

    def _legs(
        self, stepper: Stepper, log: FamilyLog, rows: range, steps: Iterator[Step], flags: list[Any]
    ) -> list[Leg]:
        legs, rng = list[Leg](), self._task.rng(1, rows.start)
        begun: list[tuple[Step, Any]] = []

        def finish() -> None:
            ancestors, weights = begun[0][1].ancestors, begun[-1][1].weights
            legs.append(
                Leg(
                    [step for step, _ in begun],
                    [row.particles for _, row in begun],
                    None if ancestors is None else ancestors.copy(),  # a view would keep its trace
                    draw_parents(weights, self._task.n_particles, rng),
                    flags[-len(begun)],
                )
            )
            begun.clear()

        for step, row in filtered(self._task, stepper, rows, steps):
            if begun and (row.ancestors is not None or len(begun) == self._every):
                finish()
            begun.append((step, row))
            flags.append(log.follow(row))
        finish()
        return legs

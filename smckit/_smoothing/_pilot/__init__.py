"""A cheap filter that tells other filters where to look.

Its laws must cover every state that can be reached, or a likelihood is biased, and must not offer
a state at which the model is undefined. So it tries the model far out in each law's tails, and
falls back from heavy tails to light ones, and from those to the model's own transitions.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from smckit._base._errors import FilterError
from smckit._base._model import Step
from smckit._base._protocols import Array
from smckit._base._streams import Key
from smckit._engine._selection import draw_parents
from smckit._engine._settings import INTERACTION, RESAMPLER
from smckit._engine._stepper import Stepper
from smckit._kernels.take import take
from smckit._run._task import Task
from smckit._smoothing._circles import Circles
from smckit._smoothing._pilot._laws import Laws, Sample


class Pilot:
    """Wide approximations to the laws of the state, from a filter on streams of its own.

    Parameters
    ----------
    task : Task
    rows : iterable of int
        The steps, from 1, at which laws are wanted.
    n_particles : int, optional
        By default a twentieth of the task's, between 500 and 2,000.
    first : int
        The step at which it begins, from the model's ``initial``.
    """

    def __init__(
        self, task: Task, rows: Iterable[int], *, n_particles: int | None = None, first: int = 0
    ) -> None:
        self._laws: dict[int, Laws] = {}
        circles = Circles(task)
        for row, sample in _samples(task, rows, n_particles, first):
            self._laws[row] = Laws(task.model, circles, sample, self._laws.get(row - 1))

    @staticmethod
    def starts(
        task: Task, rows: Iterable[int], *, n_particles: int | None = None
    ) -> list[Callable[[Circles], Any]]:
        """Run only the filter. For each row in order, ``function(circles)`` then fits `start`.

        Fitting takes longer than filtering, and the functions can be sent to workers.
        """
        samples = _samples(task, rows, n_particles, 0)
        return [functools.partial(_start, task.model, sample) for _, sample in samples]

    def predictive(self, row: int) -> Any:
        """The law of the state given the earlier data."""
        return self._laws[row].predictive()

    def filtered(self, row: int) -> Any:
        """The law of the state given the data up to this step."""
        return self._laws[row].filtered()

    def start(self, row: int) -> Any:
        """`predictive`, mixed with `filtered` where that is far narrower: a law to start from."""
        return self._laws[row].start()

    def backward(self, row: int, x_next: Array) -> Any:
        """`filtered`, also given each particle's next state. Both steps must be among the rows."""
        return self._laws[row].backward(x_next)


def _start(model: Any, sample: Sample, circles: Circles) -> Any:
    return Laws(model, circles, sample).start()


def _samples(
    task: Task, rows: Iterable[int], n_particles: int | None, first: int
) -> Iterator[tuple[int, Sample]]:
    wanted = sorted({row for row in rows if row > first})
    n = n_particles or min(max(task.n_particles // 20, 500), 2000)
    key = (Key.PILOT, first, max(wanted, default=-1) + 1)
    rng = task.rng(*key, 0)
    stepper = task.stepper(
        *key, 1, n_particles=n, interaction=INTERACTION, resampler=RESAMPLER, errors=False
    )
    reached, filtered = first, np.zeros(0)
    for row in wanted:
        _run(stepper, task, reached, row)
        parents = filtered if row == reached else _even(stepper, rng)
        step, *following = task.series.steps(row, min(row + 2, len(task.series)))
        _advance(stepper, step)
        filtered, reached = _even(stepper, rng), row + 1
        seed = int(rng.integers(2**63))
        yield row, Sample(step, [step, *following][-1], parents, filtered, stepper.ess, seed)


def _run(stepper: Stepper, task: Task, first: int, stop: int) -> None:
    while first < stop:
        try:
            stepper.run(task.series, first, stop)
            first = stop
        except FilterError as error:
            _skip(stepper, step := task.series.step(error.index or first))
            first = step.index + 1


def _advance(stepper: Stepper, step: Step) -> None:
    try:
        stepper.advance(step)
    except FilterError:
        _skip(stepper, step)


def _skip(stepper: Stepper, step: Step) -> None:
    """Take a row as missing. A pilot's failure is no proof that the likelihood is zero."""
    stepper.advance(dataclasses.replace(step, y=step.y * np.nan))


def _even(stepper: Stepper, rng: np.random.Generator) -> Array:
    """The particles, resampled to equal weights."""
    return take(stepper.particles, draw_parents(stepper.weights, stepper.weights.size, rng))

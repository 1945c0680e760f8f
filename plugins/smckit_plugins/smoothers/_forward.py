"""The forward filter of these smoothers."""

from collections.abc import Iterator
from typing import Any

from smckit import Step
from smckit.extend import Stepper, Task

_AT_ONCE = 2**18  # particles in one trace of the filter
TRUSTED_STEPS = 0.9  # the share of the steps that must be reliable, for a total to be


def filtered(
    task: Task, stepper: Stepper, rows: range | None = None, steps: Iterator[Step] | None = None
) -> Iterator[tuple[Step, Any]]:
    """Each step, with its item of `Stepper.trace`. The stepper itself runs some way ahead.

    To filter only some ``rows``, give the ``steps`` from the first of them.
    """
    n_steps, at_once = len(task.series), _AT_ONCE // task.n_particles + 1
    rows, steps = rows or range(n_steps), steps or task.steps()
    for first in rows[::at_once]:
        trace = stepper.trace(task.series, first, min(first + at_once, rows.stop))
        yield from ((next(steps), row) for row in trace)
    if rows.stop == n_steps:
        next(steps, None)  # ends the progress bar

"""The forward filter of these smoothers."""

from collections.abc import Iterator
from typing import Any

from smckit import Step
from smckit.extend import Stepper, Task

_AT_ONCE = 2**18  # particles in one trace of the filter
TRUSTED_STEPS = 0.9  # the share of the steps that must be reliable, for a total to be


def filtered(task: Task, stepper: Stepper) -> Iterator[tuple[Step, Any]]:
    """Each step, with its item of `Stepper.trace`. The stepper itself runs some way ahead."""
    at_once, rows = _AT_ONCE // task.n_particles + 1, list[Any]()
    for step in task.steps():
        if not rows:
            stop = min(step.index + at_once, len(task.series))
            rows = stepper.trace(task.series, step.index, stop)[::-1]
        yield step, rows.pop()

"""Where the series is cut, and what each segment starts from. Neither depends on ``n_jobs``."""

import copy
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from smckit import FilterError, OptionError
from smckit.extend import Circles, Pilot, Stepper, Task

_RESAMPLINGS = 2.0  # in a segment for smoothing: more thin its paths, fewer cost more junctions
_SHORTEST, _LONGEST = 5, 20
_TRIAL_STEPS = 100
_LIKELIHOOD_STEPS, _MOST_FOR_LIKELIHOOD = 250, 64
_WARM_UP = 5


def borders(task: Task, segments: Any, smoothing: bool) -> list[int]:
    """The first step of each segment, and then the number of steps."""
    n_steps = len(task.series)
    if segments is None:
        segments = min(_for_smoothing(task) if smoothing else _for_likelihood(n_steps), n_steps)
    if np.ndim(segments):
        if sum(segments) != n_steps:
            raise OptionError(
                f"The segments' lengths add up to {sum(segments)}, and the series has {n_steps} "
                "steps."
            )
        return [0, *np.cumsum(segments, dtype=int).tolist()]
    if segments > n_steps:
        raise OptionError(f"A series of {n_steps} steps cannot be cut into {segments} segments.")
    return [n_steps * m // int(segments) for m in range(int(segments) + 1)]


def _for_likelihood(n_steps: int) -> int:
    """Long segments, since each junction adds noise; a power of two shares out evenly."""
    return min(2 ** int(math.log2(max(n_steps / _LIKELIHOOD_STEPS, 2))), _MOST_FOR_LIKELIHOOD)


def _for_smoothing(task: Task) -> int:
    """Short segments, by how fast a small filter forgets.

    Its stream is fixed, so that every run on one model and series is cut alike.
    """
    rng, stop = np.random.default_rng(0), min(len(task.series), _TRIAL_STEPS)
    proposal = copy.deepcopy(task.proposal)
    stepper = Stepper(task.evaluator, n_particles=256, rng=rng, proposal=proposal, errors=False)
    try:
        stepper.run(task.series, 0, stop)
    except FilterError as error:
        stop = (error.index or 0) + 1
    length = _RESAMPLINGS * stop / max(stepper.generations, 1e-9)
    return math.ceil(len(task.series) / min(max(length, _SHORTEST), _LONGEST))


def start_densities(
    task: Task, start: Any, rows: list[int], n_particles: int | None
) -> list[Callable[[Circles], Any]]:
    """For the segments that begin at these rows, functions by which their workers make r_m."""
    if isinstance(start, str) and start == "pilot":
        return Pilot.starts(task, rows, n_particles=n_particles)
    return [functools.partial(_start, task, start, row, n_particles) for row in rows]


def _start(task: Task, start: Any, row: int, n_particles: int | None, _: Circles) -> Any:
    if not isinstance(start, str):
        return start(task.series.step(row)) if callable(start) else start
    if start == "prior":
        return task.model.initial(task.series.step(row))
    return Pilot(task, [row], n_particles=n_particles, first=max(row - _WARM_UP, 0)).start(row)

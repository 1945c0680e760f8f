"""Where the series is cut, and what each segment starts from. Neither depends on ``n_jobs``."""

import contextlib
import copy
import math
from typing import Any

import numpy as np

from smckit import FilterError, OptionError
from smckit.extend import Pilot, Stepper, Task, as_distribution

_GENERATIONS = 2.0  # in a segment for smoothing: more thin its paths, fewer cost more junctions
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
    stepper = Stepper(task.model, n_particles=256, rng=rng, proposal=copy.deepcopy(task.proposal))
    with contextlib.suppress(FilterError):
        for step in task.series.steps(0, stop):
            stepper.advance(step)
    length = _GENERATIONS * (step.index + 1) / max(stepper.generations, 1e-9)
    return math.ceil(len(task.series) / min(max(length, _SHORTEST), _LONGEST))


def start_densities(task: Task, start: Any, rows: list[int], n_particles: int | None) -> list[Any]:
    """r_m for the segments that begin at these rows."""
    if not isinstance(start, str):
        laws = [start(task.series.step(row)) if callable(start) else start for row in rows]
    elif start == "prior":
        laws = [task.model.initial(task.series.step(row)) for row in rows]
    elif start == "pilot":
        laws = list(map(Pilot(task, rows, n_particles=n_particles).start, rows))
    else:
        laws = task.map(
            lambda row: Pilot(
                task, [row], n_particles=n_particles, first=max(row - _WARM_UP, 0)
            ).start(row),
            rows,
            lambda row: f"the warm-up for step {row}",
        )
    return list(map(as_distribution, laws))

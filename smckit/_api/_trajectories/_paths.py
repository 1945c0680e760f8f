"""Draws each path from a filter of its own, and simulates its observations and its future.

One filter's paths share their early ancestors, and backward sampling, which would part them, needs
a transition density. A path traced back through its own filter has the smoothing law but for a bias
of order 1 / n_particles at each step, and is independent of the rest.
"""

import collections
import dataclasses
from typing import NamedTuple

import numpy as np

from smckit._api._simulate import propagate
from smckit._api._trajectories._rows import Rows
from smckit._base._errors import FilterError
from smckit._base._memory import require_memory
from smckit._base._model import Model, when
from smckit._base._protocols import Array
from smckit._base._warnings import warn
from smckit._engine._selection import draw_parents
from smckit._engine._settings import Settings
from smckit._engine._state import Snapshot
from smckit._evaluate._clocked import clocked, remedy
from smckit._evaluate._evaluator import Evaluator
from smckit._evaluate._laws import state_law
from smckit._evaluate._quantities import state_names
from smckit._evaluate._replicas import replicate_observation
from smckit._run._task import Task
from smckit._smoothing._tree import PathTree
from smckit._variance._reliability import LARGEST_LIKELIHOOD_MCSE, LEAST_ESS

_FILTER, _PICK, _OBSERVATIONS, _FUTURE = range(4)  # the first word of each stream's key
_ATTEMPTS = 5  # filters for one path, if no particle explains some row
_HELD = 2**27  # bytes of history, beyond which its dead branches are pruned
_MOST_DOUBTFUL = 0.25  # of the paths


class Paths(NamedTuple):
    """``states`` has shape (draws, T, d) and ``observations`` (draws, T, k)."""

    states: Array
    observations: Array
    names: list[str]
    reliable: bool
    compiled: bool


class _Path(NamedTuple):
    past: Array  # (T, 1) or (T, d, 1)
    fault: int | None  # the row of least ESS, if the filter was not to be trusted
    compiled: bool
    whole: tuple[Array, Array] | None = None


def draw_paths(
    settings: Settings,
    models: list[Model],
    rows: Rows,
    draws: int,
    n_jobs: int | None,
    progress: bool | None,
) -> Paths:
    """``models`` has one for each draw, or one for all."""
    task, shared = Task(settings, rows.past, None, n_jobs, progress, passes=draws), len(models) == 1
    x = state_law(task.model, None, task.series.step(0)).sample(task.rng(_PICK), 1)
    length = len(rows.past) + (rows.ahead if isinstance(rows.ahead, int) else len(rows.ahead))
    require_memory(24 * draws * length * (x.size + rows.past.values[0].size), f"draws={draws:,}")
    if shared:
        task.evaluator  # noqa: B018  (settled here, so that every worker has the same)

    def draw(item: tuple[int, Model | None]) -> _Path:
        number, model = item
        if model is None:
            return _one_path(task, number, x.size)
        own = Task(dataclasses.replace(settings, model=clocked(model)), rows.past, passes=draws)
        path = _one_path(own, number, x.size)
        return path._replace(whole=_complete(own, rows, path.past, number))

    items = [(number, None if shared else models[number]) for number in range(draws)]
    paths = task.map(draw, items, lambda item: f"draw {item[0]}")
    wholes = [path.whole for path in paths if path.whole is not None] or [
        _complete(task, rows, np.concatenate([path.past for path in paths], axis=-1))
    ]
    states, observations = map(np.concatenate, zip(*wholes, strict=True))
    compiled = any(path.compiled for path in paths)
    return Paths(states, observations, state_names(task.model, x), _judge(task, paths), compiled)


def _one_path(task: Task, number: int, n_states: int) -> _Path:
    for attempt in range(_ATTEMPTS - 1):
        try:
            return _traced(task, n_states, number, attempt)
        except FilterError:
            continue
    return _traced(task, n_states, number, _ATTEMPTS)


def _traced(task: Task, n_states: int, *key: int) -> _Path:
    stepper, series, tree = task.stepper(_FILTER, *key), task.series, PathTree()
    stride = max(_HELD // (task.n_particles * (8 * n_states + 12)), 1)
    history: list[Snapshot] = []
    sizes: list[float] = []
    for start in range(0, len(series), stride):
        while history:
            oldest = history.pop()
            tree.add(oldest.particles, oldest.ancestors)
        history = stepper.trace(series, start, min(start + stride, len(series)))
        sizes += [row.least_ess for row in history]
        history.reverse()
    node, latest_first = int(draw_parents(stepper.weights, 1, task.rng(_PICK, *key))[0]), []
    for row in history:
        latest_first.append(row.particles[..., node])
        node = node if row.ancestors is None else int(row.ancestors[node])
    past = np.array([*tree.path(node), *reversed(latest_first)])[..., None]
    # A likelihood's error grows with the length of the series, and a path's bias does not.
    found = stepper.likelihood()
    heavy_tails = not found.reliable and (found.mcse or 0.0) <= LARGEST_LIKELIHOOD_MCSE
    doubtful = heavy_tails or min(sizes) < LEAST_ESS or key[-1] > 0
    return _Path(past, int(np.argmin(sizes)) if doubtful else None, task.compiled)


def _complete(task: Task, rows: Rows, past: Array, *key: int) -> tuple[Array, Array]:
    """The states and the observations of n paths, past and future, with the paths first."""
    past.setflags(write=False)
    n, rng = past.shape[-1], task.rng(_OBSERVATIONS, *key)
    steps = task.series.steps()
    xs = list(past)
    ys = [
        replicate_observation(task.model, x, step, rng) for x, step in zip(xs, steps, strict=True)
    ]
    if (future := rows.future(task.model)) is not None:
        for drawn in propagate(Evaluator(task.model), future, xs[-1], n, task.rng(_FUTURE, *key)):
            xs.append(drawn.x)
            ys.append(drawn.y)
    states, observations = (
        np.array([np.reshape(row, (-1, n)) for row in table]).transpose(2, 0, 1)
        for table in (xs, ys)
    )
    return states, observations


def _judge(task: Task, paths: list[_Path]) -> bool:
    faults = collections.Counter(path.fault for path in paths if path.fault is not None)
    if faults.total() <= _MOST_DOUBTFUL * len(paths):
        return True
    time = when(task.series.times[faults.most_common(1)[0][0]])
    warn(
        f"The filters behind {faults.total()} of {len(paths)} paths had too few particles, fewest "
        f"at time {time}, so the paths may be biased. Use {remedy(task.model, task.series)}, and "
        "see whether they change."
    )
    return False

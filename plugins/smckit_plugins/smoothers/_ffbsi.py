"""Forward filtering, backward simulation, in time linear in the particles.

Godsill, Doucet and West, "Monte Carlo smoothing for nonlinear time series" (2004), draw each
path's predecessor in proportion to weight × transition density, which is quadratic. Rejection
sampling has no bound on its running time. So each path starts from its true ancestor, which
already has that law, and makes a few Metropolis moves with the filter's weights as the proposal
(Dau and Chopin, "On backward smoothing algorithms", 2023).
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from smckit import OptionError, Step
from smckit.extend import (
    Array,
    Estimates,
    FamilyLog,
    Task,
    draw_parents,
    require_count,
    require_memory,
    transition_logpdf,
)
from smckit_plugins.smoothers._ffbsi_errors import LaterErrors
from smckit_plugins.smoothers._ffbsi_kernels import accept, offer, pair, shares_of
from smckit_plugins.smoothers._forward import TRUSTED_STEPS, filtered

_GRID = 2**14  # acceptance probabilities are right to within one over this
_MOVES_AT_ONCE = 4  # share one call of the model


class _Layer(NamedTuple):
    step: Step
    particles: Array
    pool: Array  # a systematic sample by the weights, which takes less memory than they do
    ancestors: Array | None
    families: Any


@dataclass(frozen=True, kw_only=True)
class FFBSi:
    """Draw whole paths backwards through a stored filter; it gives ``mcse``.

    Parameters
    ----------
    moves : int
        Metropolis moves for each path at each step.
    paths : int or bool
        How many of the sampled paths to return, as ``paths``. True returns all.
    """

    moves: int = 2
    paths: int = 0

    needs_density = True
    path_quantities = True
    default_rank = 2

    def __post_init__(self) -> None:
        require_count("moves", self.moves)
        if not isinstance(self.paths, bool):
            require_count("paths", self.paths, least=0)

    def smooth(self, task: Task) -> Estimates:
        n, n_paths = task.n_particles, task.n_particles if self.paths is True else int(self.paths)
        if n_paths > n:
            raise OptionError(f"ffbsi draws n_particles={n:,} paths, so cannot return {n_paths:,}.")
        estimates = task.estimates()
        rng = task.rng(0)
        layers, estimates.likelihood = _filter(task, rng, 8 * n_paths * len(task.names))
        paths, totals = np.empty((*estimates.sd.shape, n_paths)), np.zeros(len(task.path_names))
        mover, layer = _Mover(task, int(self.moves), rng), layers.pop()
        before = chosen = rng.permutation(layer.pool).astype(np.int32)
        x, values = layer.particles.take(chosen, axis=-1), task.values(layer.particles, layer.step)
        errors, collapsed = LaterErrors(layer.particles, values), False
        while True:
            _record(task, estimates, layer, values, errors, before, chosen)
            collapsed |= layer.families.before_collapse
            if n_paths:
                paths[layer.step.index] = values[:, chosen[:n_paths]]
            if not layers:
                break
            later, layer = layer, layers.pop()
            before = chosen if later.ancestors is None else later.ancestors.take(chosen)
            chosen = mover.move(layer, before, x, later.step)
            x, x_next = layer.particles.take(chosen, axis=-1, mode="clip"), x
            values = task.values(layer.particles, layer.step)
            if task.path_names:
                totals += task.path_values(x, x_next, later.step).mean(axis=1)
        if task.path_names:
            sound = estimates.reliable.any(axis=1).mean() >= TRUSTED_STEPS and not collapsed
            estimates.total, estimates.total_reliable = totals, np.full(totals.size, sound)
        if estimates.mcse is not None:
            estimates.reliable &= estimates.mcse > 0
        if n_paths:
            estimates.variables["paths"] = (("time", "quantity", "path"), paths)
        return estimates


def _filter(task: Task, rng: np.random.Generator, extra_bytes: int) -> tuple[list[_Layer], Any]:
    stepper, log, layers, n = task.stepper(), FamilyLog(task), list[_Layer](), task.n_particles
    for step, row in filtered(task, stepper):
        if not layers:  # beside the particles: the pool, and at worst ancestors and families
            size = row.particles.nbytes + 12 * n + extra_bytes
            require_memory(size * len(task.series), "Storing every step's particles for ffbsi")
        pool = draw_parents(row.weights, n, rng)
        pool = pool.astype(np.uint16) if row.weights.size <= 2**16 else pool
        ancestors = None if row.ancestors is None else row.ancestors.copy()  # apart from the trace
        layers.append(_Layer(step, row.particles, pool, ancestors, log.follow(row)))
    return layers, stepper.likelihood()


def _record(
    task: Task,
    estimates: Estimates,
    layer: _Layer,
    values: Array,
    errors: LaterErrors,
    before: Array,
    chosen: Array,
) -> None:
    """Summarise a step, whose particles are weighted by the paths that have ``chosen`` them."""
    weights = shares_of(chosen, values.shape[1])
    summary = task.summarise(estimates, layer.step, weights, values)
    deviations = None if task.variance is None else summary.deviations()
    variances, trusted = layer.families.assess(weights, deviations)
    if variances is not None and deviations is not None:
        variances = np.array(variances, float)
        errors.add(variances, layer.particles, deviations, before, chosen)
        summary.set_errors(variances)
    trusted = trusted[: len(values)] if trusted.ndim else trusted
    estimates.reliable[layer.step.index] = not layer.families.before_collapse and trusted


class _Mover:
    """Makes the Metropolis moves for n paths.

    New random numbers for each path would cost more than the densities. So each move takes a
    step's pool, and a fine grid of log uniforms, in a shuffled order from a random place. Any
    one path still gets independent draws.
    """

    def __init__(self, task: Task, moves: int, rng: np.random.Generator) -> None:
        self._evaluator, self._moves, self._rng = task.evaluator, moves, rng
        self._order = np.tile(rng.permutation(task.n_particles).astype(np.int32), 2)
        size = max(task.n_particles, _GRID)
        self._log_uniforms = np.tile(np.log((rng.permutation(size) + 0.5) / size), 2)

    def move(self, layer: _Layer, chosen: Array, x_next: Array, step: Step) -> Array:
        """New predecessors for ``x_next``, from those ``chosen``."""
        pool, particles, n = layer.pool.astype(np.int32), layer.particles, chosen.size
        # A state may begin as whole numbers, and become real.
        sides = [np.atleast_2d(side).view(np.float64) for side in (particles, x_next)]
        for done in range(0, self._moves, _MOVES_AT_ONCE):
            count = min(self._moves - done, _MOVES_AT_ONCE)
            places = self._rng.random((count, 2))
            candidates = np.empty((count + 1, n), np.int32)
            ends, starts = np.empty((2, len(sides[0]), candidates.size))
            offer(chosen, pool, self._order, places, candidates)
            pair(sides[0], candidates, sides[1], ends, starts)
            shape = (*particles.shape[:-1], -1)
            densities = transition_logpdf(
                self._evaluator,
                ends.view(particles.dtype).reshape(shape),
                starts.view(x_next.dtype).reshape(shape),
                step,
            )
            accept(
                candidates, densities, self._log_uniforms, places, chosen := np.empty_like(chosen)
            )
        return chosen

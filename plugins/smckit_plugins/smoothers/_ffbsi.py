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
    Task,
    draw_parents,
    is_reliable,
    kernel,
    require_count,
    require_memory,
    transition_logpdf,
)

_GRID = 2**14  # acceptance probabilities are right to within one over this
_MOVES_AT_ONCE = 4  # share one call of the model


class _Layer(NamedTuple):
    step: Step
    particles: Array
    offers: Array  # a systematic sample by the weights, which takes less memory than they do
    ancestors: Array | None


@dataclass(frozen=True, kw_only=True)
class FFBSi:
    """Draw whole paths backwards through a stored filter; it gives no ``mcse``.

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
        paths = np.empty((*estimates.sd.shape, n_paths))
        totals, even = np.zeros(len(task.path_names)), np.full(n, 1 / n)
        mover, layer = _Mover(task.model, n, int(self.moves), rng), layers.pop()
        chosen = rng.permutation(layer.offers).astype(np.int64)
        x = layer.particles.take(chosen, axis=-1)
        while True:
            values, row = task.values(x, layer.step), layer.step.index
            task.summarise(estimates, layer.step, even, values)
            estimates.reliable[row] = is_reliable(_distinct(chosen, layer.particles.shape[-1]))
            paths[row] = values[:, :n_paths]
            if not layers:
                break
            later, layer = layer, layers.pop()
            if later.ancestors is not None:
                chosen = later.ancestors.take(chosen).astype(np.int64)
            mover.move(layer, chosen, x, later.step)
            x, x_next = layer.particles.take(chosen, axis=-1), x
            if task.path_names:
                totals += task.path_values(x, x_next, later.step).mean(axis=1)
        if task.path_names:
            estimates.total = totals
        if n_paths:
            estimates.variables["paths"] = (("time", "quantity", "path"), paths)
        return estimates


def _filter(task: Task, rng: np.random.Generator, extra_bytes: int) -> tuple[list[_Layer], Any]:
    stepper, layers, n = task.stepper(), list[_Layer](), task.n_particles
    for step in task.steps():
        stepper.advance(step)
        if not layers:
            size = stepper.particles.nbytes + 8 * n + extra_bytes
            require_memory(size * len(task.series), "Storing every step's particles for ffbsi")
        offers = draw_parents(stepper.weights, n, rng)
        offers = offers.astype(np.uint16) if stepper.weights.size <= 2**16 else offers
        layers.append(_Layer(step, stepper.particles, offers, stepper.ancestors))
    return layers, stepper.likelihood()


class _Mover:
    """Makes the Metropolis moves for n paths.

    New random numbers for each path would cost more than the densities. So each move takes a
    step's offers, and a fine grid of log uniforms, in a shuffled order from a random place. Any
    one path still gets independent draws.
    """

    def __init__(self, model: Any, n: int, moves: int, rng: np.random.Generator) -> None:
        self._model, self._moves, self._rng = model, moves, rng
        self._order = np.tile(rng.permutation(n), 2)
        size = max(n, _GRID)
        self._log_uniforms = np.tile(np.log((rng.permutation(size) + 0.5) / size), 2)

    def move(self, layer: _Layer, chosen: Array, x_next: Array, step: Step) -> None:
        """Change the ``chosen`` predecessors of ``x_next``, in place."""
        offers = layer.offers.astype(np.int32)
        for done in range(0, self._moves, _MOVES_AT_ONCE):
            count = min(self._moves - done, _MOVES_AT_ONCE)
            places = self._rng.random((count, 2))
            candidates = np.empty((count + 1, chosen.size), np.int64)
            _offer(chosen, offers, self._order, places, candidates)
            densities = transition_logpdf(
                self._model,
                layer.particles.take(candidates.ravel(), axis=-1, mode="clip"),
                np.concatenate([x_next] * (count + 1), axis=-1),
                step,
            )
            _accept(candidates, densities, self._log_uniforms, places, chosen)


@kernel("i8[:], i4[:], i8[:], f8[:,:], out i8[:,:]")
def _offer(chosen: Array, offers: Array, order: Array, places: Array, candidates: Array) -> None:
    """Row 0 of ``candidates`` is each path's present choice, and each later row a move's offers."""
    for i in range(chosen.size):
        candidates[0, i] = chosen[i]
    for move in range(len(places)):
        turned, row = order[int(places[move, 0] * chosen.size) :], candidates[move + 1]
        for i in range(chosen.size):
            row[i] = offers[np.uint64(turned[i])]


@kernel("i8[:,:], f8[:], f8[:], f8[:,:], out i8[:]")
def _accept(
    candidates: Array, densities: Array, log_uniforms: Array, places: Array, chosen: Array
) -> None:
    n = chosen.size
    current = densities[:n].copy()
    for move in range(len(places)):
        turned = log_uniforms[int(places[move, 1] * (log_uniforms.size // 2)) :]
        offered, their = candidates[move + 1], densities[(move + 1) * n :]
        for i in range(n):
            accepts = np.int64(their[i] > current[i] + turned[i])
            chosen[i] += accepts * (offered[i] - chosen[i])
            new, old = their[i], current[i]
            current[i] = new if accepts else old


@kernel("i8[:], i8")
def _distinct(chosen: Array, n_particles: int) -> float:
    """The effective number of particles that the paths pass through."""
    counts, squares = np.zeros(n_particles, np.int32), 0
    for i in range(chosen.size):
        counts[np.uint64(chosen[i])] += 1
    for k in range(n_particles):
        squares += np.int64(counts[k]) * counts[k]
    return chosen.size * chosen.size / squares

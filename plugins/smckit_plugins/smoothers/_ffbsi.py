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
    effective_size,
    is_reliable,
    kernel,
    require_count,
    require_memory,
    transition_logpdf,
)


class _Layer(NamedTuple):
    step: Step
    particles: Array
    weights: Array  # in single precision, to save memory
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
        layers, estimates.likelihood = _filter(task, 8 * n_paths * len(task.names))
        paths = np.empty((*estimates.sd.shape, n_paths))
        totals, even = np.zeros(len(task.path_names)), np.full(n, 1 / n)
        rng, layer = task.rng(0), layers.pop()
        order = rng.permutation(n)
        chosen = draw_parents(layer.weights, n, rng)[rng.permutation(n)].astype(np.int64)
        x = layer.particles.take(chosen, axis=-1)
        while True:
            values, row = task.values(x, layer.step), layer.step.index
            task.summarise(estimates, layer.step, even, values)
            estimates.reliable[row] = is_reliable(effective_size(np.bincount(chosen, even)))
            paths[row] = values[:, :n_paths]
            if not layers:
                break
            later, layer = layer, layers.pop()
            if later.ancestors is not None:
                chosen = later.ancestors.take(chosen).astype(np.int64)
            self._move(task.model, layer, chosen, x, later.step, order, rng)
            x, x_next = layer.particles.take(chosen, axis=-1), x
            if task.path_names:
                totals += task.path_values(x, x_next, later.step).mean(axis=1)
        if task.path_names:
            estimates.total = totals
        if n_paths:
            estimates.variables["paths"] = (("time", "quantity", "path"), paths)
        return estimates

    def _move(
        self,
        model: Any,
        layer: _Layer,
        chosen: Array,
        x_next: Array,
        step: Step,
        order: Array,
        rng: np.random.Generator,
    ) -> None:
        """Change the ``chosen`` predecessors of ``x_next``, in place."""

        def density(indices: Array) -> Array:
            return transition_logpdf(model, layer.particles.take(indices, axis=-1), x_next, step)

        n, current = chosen.size, density(chosen).copy()
        # A shuffled systematic sample, turned at random, offers each path a draw by the weights.
        offers = np.tile(draw_parents(layer.weights, n, rng).take(order).astype(np.int64), 2)
        for turn in rng.integers(n, size=int(self.moves)):
            offered = offers[turn : turn + n]
            _accept(offered, density(offered), np.log(1 - rng.random(n)), chosen, current)


def _filter(task: Task, extra_bytes: int) -> tuple[list[_Layer], Any]:
    stepper, layers = task.stepper(), list[_Layer]()
    for step in task.steps():
        stepper.advance(step)
        if not layers:
            size = stepper.particles.nbytes + 8 * task.n_particles + extra_bytes
            require_memory(size * len(task.series), "Storing every step's particles for ffbsi")
        weights = stepper.weights.astype(np.float32)
        layers.append(_Layer(step, stepper.particles, weights, stepper.ancestors))
    return layers, stepper.likelihood()


@kernel("i8[:], f8[:], f8[:], out i8[:], out f8[:]")
def _accept(
    offered: Array, densities: Array, log_uniforms: Array, chosen: Array, current: Array
) -> None:
    for i in range(chosen.size):
        moves = densities[i] > current[i] + log_uniforms[i]
        chosen[i] = offered[i] if moves else chosen[i]
        current[i] = densities[i] if moves else current[i]

"""Forward filtering, backward simulation, in time linear in the particles.

Godsill, Doucet and West, "Monte Carlo smoothing for nonlinear time series" (2004), draw each
path's predecessor in proportion to weight × transition density, which is quadratic. Rejection
sampling has no bound on its running time. So each path starts from its true ancestor, which
already has that law, and makes a few Metropolis moves with the filter's weights as the proposal
(Dau and Chopin, "On backward smoothing algorithms", 2023).

Each move leaves the law of the paths as it is, so not every step needs one. Paths merge only where
the filter resampled: they move there, and every few steps between.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from smckit import OptionError, Step
from smckit.extend import (
    Array,
    Estimates,
    Summaries,
    Task,
    require_count,
    require_memory,
    transition_logpdf,
)
from smckit_plugins.smoothers._ffbsi_errors import LaterErrors
from smckit_plugins.smoothers._ffbsi_kernels import accept, offer, pair, shares_of
from smckit_plugins.smoothers._ffbsi_store import Leg, Store
from smckit_plugins.smoothers._ffbsi_totals import Totals
from smckit_plugins.smoothers._forward import TRUSTED_STEPS

_GRID = 2**14  # acceptance probabilities are right to within one over this
_MOVES_AT_ONCE = 4  # share one call of the model


@dataclass(frozen=True, kw_only=True)
class FFBSi:
    """Draw whole paths backwards through a stored filter; it gives ``mcse``.

    Parameters
    ----------
    moves : int
        Metropolis moves for each path, at each step where the paths move.
    paths : int or bool
        How many of the sampled paths to return, as ``paths``. True returns all.
    every : int
        The paths move wherever the filter resampled, and at least once in this many steps.
    """

    moves: int = 2
    paths: int = 0
    every: int = 8

    needs_density = True
    path_quantities = True
    default_rank = 2

    def __post_init__(self) -> None:
        require_count("moves", self.moves)
        require_count("every", self.every)
        if not isinstance(self.paths, bool):
            require_count("paths", self.paths, least=0)

    def smooth(self, task: Task) -> Estimates:
        n, n_paths = task.n_particles, task.n_particles if self.paths is True else int(self.paths)
        if n_paths > n:
            raise OptionError(f"ffbsi draws n_particles={n:,} paths, so cannot return {n_paths:,}.")
        require_memory(8 * n_paths * len(task.series) * len(task.names), "Returning the paths")
        estimates, store = task.estimates(), Store(task, int(self.every))
        estimates.likelihood = store.likelihood
        paths, totals = np.empty((*estimates.sd.shape, n_paths)), Totals(len(task.path_names), n)
        mover, errors = _Mover(task, int(self.moves), rng := task.rng(0)), LaterErrors()
        later: Leg | None = None
        for leg in store.backwards():
            if later is None:
                before = chosen = rng.permutation(leg.pool)
                following = []
            else:
                following = [(later.particles[0].take(chosen, axis=-1), later.steps[0])]
                before = chosen if later.ancestors is None else later.ancestors.take(chosen)
                chosen = mover.move(leg, before, *following[0])
            values = np.array(list(map(task.values, leg.particles, leg.steps)))
            _record(task, estimates, leg, values, errors, before, chosen)
            if n_paths:
                paths[leg.rows] = values[..., chosen[:n_paths]]
            if task.path_names:
                states = [x.take(chosen, axis=-1) for x in leg.particles]
                pairs = [*zip(states, leg.steps, strict=True), *following]
                terms = np.zeros((len(task.path_names), n))
                for (x, _), (x_next, step) in itertools.pairwise(pairs):
                    terms += task.path_values(x, x_next, step)
                totals.add(terms, before, chosen, leg.families.generations)
            later = leg
        estimates.reliable[store.near_collapse] = False
        if task.path_names:
            sound = estimates.reliable.any(axis=1).mean() >= TRUSTED_STEPS
            sound &= not store.near_collapse.any()
            estimates.total, estimates.total_mcse = totals.finish()
            estimates.total_reliable = sound & (estimates.total_mcse > 0)
        if estimates.mcse is not None:
            estimates.reliable &= estimates.mcse > 0
        if n_paths:
            estimates.variables["paths"] = (("time", "quantity", "path"), paths)
        return estimates


def _record(
    task: Task,
    estimates: Estimates,
    leg: Leg,
    values: Array,
    errors: LaterErrors,
    before: Array,
    chosen: Array,
) -> None:
    """Summarise a leg, whose particles are weighted by the paths that have ``chosen`` them."""
    n_steps, q, n = values.shape
    weights = shares_of(chosen, n)
    summaries = Summaries(task, estimates, leg.steps, weights, values)
    if task.variance is None:
        estimates.reliable[leg.rows] = leg.families.assess(weights, None)[1]
        return
    deviations = summaries.deviations()
    variances, trusted = leg.families.assess(weights, deviations.reshape(-1, n))
    variances = variances + errors.at(leg.particles[0], values[0], deviations, before, chosen)
    summaries.set_errors(variances.reshape(n_steps, -1))
    estimates.reliable[leg.rows] = (
        trusted.reshape(n_steps, -1)[:, :q] if trusted.size > 1 else trusted
    )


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

    def move(self, leg: Leg, chosen: Array, x_next: Array, step: Step) -> Array:
        """New predecessors for ``x_next``, from those ``chosen``."""
        pool, particles, n = leg.pool, leg.particles[-1], chosen.size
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

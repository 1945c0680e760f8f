"""A search that only evaluates the likelihood, by SciPy's differential evolution.

Storn and Price (1997), "Differential evolution: a simple and efficient heuristic for global
optimization over continuous spaces". The method keeps each member's value, so under noise a lucky
one would never be displaced. Here it runs a few generations at a time, and every member is
evaluated anew in between. An exact likelihood needs none of that, and gets a quasi-Newton method.
"""

import math
from dataclasses import dataclass

import numpy as np

from smckit.extend import Array, Climb, Search, require_count

_GENERATIONS = 3  # between fresh evaluations
_PARTICLES = 500
_WORST = 1e100  # stands for a likelihood of zero
_MOST_DRAWS = 12  # of new populations, while none has a likelihood above zero
_EDGE = 12.0  # of the points that are tried


@dataclass(frozen=True, kw_only=True)
class Evolution:
    """Differential evolution on the noisy likelihood. It serves every model.

    Parameters
    ----------
    members : int, optional
        The size of the population: by default 6, and 4 more for each parameter.
    iterations : int, optional
        The most to take, of three generations each: by default 10, and 5 more for each parameter.
        It ends sooner once the members' likelihoods are alike.
    """

    members: int | None = None
    iterations: int | None = None

    def __post_init__(self) -> None:
        if self.members is not None:
            require_count("members", self.members, least=5)
        if self.iterations is not None:
            require_count("iterations", self.iterations)

    def suitability(self, search: Search) -> float:
        return 1.0

    def maximize(self, search: Search, climb: Climb) -> None:
        from scipy import optimize

        size, rng, state = len(search.labels), climb.rng, climb.state
        n = search.n_particles or state.get("n_particles", _PARTICLES)

        def loss(point: Array) -> float:
            return min(-search.log_likelihood(point, n, rng).value, _WORST)

        box, most = [(-_EDGE, _EDGE)] * size, self.iterations or 10 + 5 * size
        state["iteration"] = state.get("iteration", 0) + 1
        climb.progress = state["iteration"] / (most + _MOST_DRAWS)
        if "members" not in state:
            count = int(self.members or 6 + 4 * size)
            points = search.sample_box(rng, 2 * count).T.clip(-_EDGE, _EDGE)
            losses = np.array([loss(point) for point in points])
            climb.point = points[losses.argmin()]
            if losses.min() < _WORST:
                state |= {"members": points[losses.argsort()[:count]], "iteration": 1}
            elif state["iteration"] == _MOST_DRAWS:
                climb.progress = 1.0
            state["n_particles"] = int(n * 1.25) if losses.min() == _WORST else n
            return
        if search.exact:
            found = optimize.minimize(loss, climb.point, method="L-BFGS-B", bounds=box, tol=1e-6)
            climb.point, climb.progress = found.x, 1.0
            return
        found = optimize.differential_evolution(
            loss,
            box,
            strategy="randtobest1bin",
            maxiter=_GENERATIONS,
            tol=0,
            recombination=0.9,
            seed=int(rng.integers(2**32)),
            polish=False,
            init=state["members"],
        )
        state["members"], losses = found.population, found.population_energies
        climb.point, climb.covariance = found.x, np.cov(found.population.T)
        alike = np.quantile(losses, 0.75) - losses.min() < math.sqrt(size) and found.fun < _WORST
        if alike or state["iteration"] > most:
            climb.progress = 1.0

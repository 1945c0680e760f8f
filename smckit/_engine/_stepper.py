"""The one filter step, on which every method is written."""

import math
from typing import Any

import numpy as np

from smckit._base._errors import FilterError, ModelError, PluginError
from smckit._base._memory import keep_freed_memory, require_particles
from smckit._base._model import Step, where
from smckit._base._protocols import Array
from smckit._data._results import Likelihood
from smckit._engine._groups import Groups
from smckit._engine._selection import Selection, equal_weights, select_by_matrix, select_in_groups
from smckit._evaluate._laws import (
    Law,
    is_missing,
    locate,
    observe,
    per_particle,
    proposal_law,
    state_law,
)
from smckit._kernels.direct import Direct
from smckit._kernels.take import take
from smckit._kernels.weights import effective_size, reweigh
from smckit._plugins._registry import resolve
from smckit._variance._likelihood_error import LikelihoodError
from smckit._variance._reliability import likelihood_is_reliable

_GUIDED = 'A proposal needs one to weight its draws; use proposal="bootstrap".'
_LEAST_GENERATION = 0.25
# The attributes that make up the state. Their arrays are replaced, never changed in place.
_STATE = (
    *("particles", "weights", "log_weights", "labels", "log_likelihood", "ess", "least_ess"),
    *("generations", "_owed", "_requests", "_worst_ess"),
)

_reweigh = Direct(reweigh)

Term = tuple[Law, Array]  # log weights, with the method that they came from


class Stepper:
    """A population of particles that moves one step at a time.

    Parameters
    ----------
    model, proposal, interaction, resampler
        Objects or specs, as for `smckit.filter`.
    n_particles : int
    rng : numpy.random.Generator
    start : distribution, optional
        The law of the first particles, in place of the model's and the proposal's ``initial``.
        The first step may have any index.
    guide_missing : bool
        Call the proposal on wholly missing rows too, as a backward filter must.

    Attributes
    ----------
    particles : ndarray of shape (n,) or (d, n)
    weights, log_weights : ndarray of shape (n,)
        Normalised. These arrays are read-only, and stay valid after later steps.
    ancestors : int32 ndarray of shape (n,), or None
        Each particle's parent at the previous step; None if the particles did not interact.
    labels : int32 ndarray of shape (n,), or None
        Each particle's group at the last interaction, if that was given as `Groups`.
    log_likelihood, log_predictive, ess, degree : float
        As in a result.
    least_ess : float
        The lesser of this step's effective sample size and that of its first-stage weights.
    generations : float
        A clock of how much the filter has forgotten. An interaction that halves the weights'
        spread (from an ESS of n/2 to n) or does more counts 1; a milder one, down to 1/4.
    """

    def __init__(
        self,
        model: Any,
        *,
        n_particles: int,
        rng: np.random.Generator,
        proposal: Any = "bootstrap",
        interaction: Any = "adaptive(ess=0.5)",
        resampler: Any = "systematic",
        start: Any = None,
        guide_missing: bool = False,
    ) -> None:
        keep_freed_memory()
        self._n = require_particles(n_particles)
        self._model = resolve("model", model)
        self._proposal = resolve("proposal", proposal)
        self._interaction = resolve("interaction", interaction)
        self._resampler = resolve("resampler", resampler)
        self._looks_ahead = hasattr(self._proposal, "look_ahead")
        self._rng, self._start, self._guide_missing = rng, start, guide_missing
        self.particles: Any = None
        self.weights, self.log_weights = equal_weights(self._n, self._n)
        self.ancestors: Array | None = None
        self.labels: Any = None
        self.log_likelihood = self.log_predictive = self.generations = 0.0
        self.ess = self.least_ess = self._worst_ess = float(self._n)
        self.degree = 1.0
        self._owed = 0.0  # a log factor of the likelihood, kept for the next observed step
        self._requests: Array | None = None  # the sizes that lasting groups ask for
        self._error = LikelihoodError(self.weights)

    def advance(self, step: Step) -> None:
        """Look ahead, interact, resample, propose and weight.

        Raises `FilterError` if no particle can explain the observation.
        """
        observed = not is_missing(step)
        guided = observed or self._guide_missing
        parents, log_weights = self.particles, self.log_weights
        self.ancestors, self.degree, self.least_ess = None, 1.0, math.inf
        if parents is not None:
            look_ahead, log_factor, weights = None, 0.0, self.weights
            if guided and self._looks_ahead:
                look_ahead, log_factor, weights = self._look_ahead(step)
            selection = self._interact(weights, step)
            if selection is not None:
                log_weights = self._adopt(selection, weights, look_ahead, step)
                self._owed += log_factor
                parents = take(parents, selection.ancestors)
                parents.setflags(write=False)
        source, particles, terms = self._propose(parents, log_weights.size, step, observed, guided)
        self._weigh(log_weights, terms, source, particles, step)
        self.particles = particles

    def likelihood(self, final_weights: Array | None = None) -> Likelihood:
        """The log-likelihood so far, with its standard error.

        With ``final_weights``, normalised, the error is that of a run whose last step also
        turned the present weights into those, and the value includes the factor that a
        random-size resampling on a missing row keeps for the next observation.
        """
        weights = (
            self.weights
            if final_weights is None
            else np.ascontiguousarray(final_weights, np.float64)
        )
        if weights.shape != self.weights.shape:
            raise PluginError(f"final_weights must have shape {self.weights.shape}.")
        mcse, stretch_mcse = map(math.sqrt, self._error.variances(weights))
        reliable = likelihood_is_reliable(mcse, self._worst_ess, stretch_mcse)
        owed = 0.0 if final_weights is None else self._owed
        return Likelihood(self.log_likelihood + owed, mcse, reliable)

    def _look_ahead(self, step: Step) -> tuple[Array | None, float, Array]:
        """log η, log Σ W η and the normalised W η."""
        source, n = f"{type(self._proposal).__name__}.look_ahead", self.weights.size
        try:
            look_ahead = self._proposal.look_ahead(self._model, self.particles, step)
            if look_ahead is None:
                return None, 0.0, self.weights
            look_ahead = per_particle(look_ahead, n, "the result")
        except Exception as error:
            locate(error, source, step)
            raise
        weights = np.empty(n)
        log_factor, self.least_ess = reweigh(self.log_weights, look_ahead, np.empty(n), weights)
        if math.isnan(log_factor):
            raise ModelError(f"{source} gave a log weight that is NaN or +inf at {where(step)}.")
        if log_factor == -math.inf:
            raise _unexplained(step)
        weights.setflags(write=False)
        return look_ahead, log_factor, weights

    def _interact(self, weights: Array, step: Step) -> Selection | None:
        try:
            alpha = self._interaction.connect(weights, step, self._rng)
            if alpha is None:
                return None
            if not isinstance(alpha, Groups):
                self._requests = None
                return select_by_matrix(alpha, weights, self._rng)
            groups, requests = self._requests_of(alpha, weights.size)
            selection = select_in_groups(groups, requests, weights, self._resampler, self._rng)
            self._requests = requests if alpha.lasting else None
            return selection
        except Exception as error:
            locate(error, f"the interaction {type(self._interaction).__name__}", step)
            raise

    def _requests_of(self, groups: Groups, n: int) -> tuple[Groups, Array]:
        """The groups to resample in, and how many children each asks for: n_particles in all."""
        if groups.labels.size != n:
            raise PluginError(f"Groups has {groups.labels.size} labels for {n} particles.")
        if (
            groups.lasting
            and self._requests is not None
            and getattr(self._resampler, "random_size", False)
        ):
            return Groups(self.labels), self._requests[np.unique(self.labels)]
        layout = groups._layout
        if n == self._n:
            return groups, layout.sizes
        return groups, np.maximum(np.diff(np.rint(layout.borders * (self._n / n))), 1).astype(
            np.int64
        )

    def _adopt(
        self, selection: Selection, before: Array, look_ahead: Array | None, step: Step
    ) -> Array:
        """Record an interaction, and return the children's log weights."""
        ancestors, after, log_weights, self.labels, self.degree = selection
        if getattr(self._resampler, "random_size", False):
            total = after.sum()
            if total == 0:
                raise _unexplained(step)
            after = after / total
            self._error.add((total - 1) ** 2)
        # The fall in the weights' squared coefficient of variation.
        ess = self.ess if look_ahead is None else self.least_ess
        fall = before.size / ess - after.size / effective_size(after)
        generations = min(max(fall, _LEAST_GENERATION), 1.0)
        self.generations += generations
        self._error.resampled(before, ancestors, after, generations)
        ancestors.setflags(write=False)
        self.ancestors = ancestors
        if look_ahead is None:
            return log_weights
        with np.errstate(invalid="ignore"):
            return np.where(log_weights > -np.inf, log_weights - look_ahead[ancestors], -np.inf)

    def _propose(
        self, parents: Array | None, n: int, step: Step, observed: bool, guided: bool
    ) -> tuple[Law, Array, list[Term]]:
        """The law drawn from, the new particles, and the terms of their log weights."""
        if parents is None:
            source, guided = self._first_law(step, guided)
        else:
            proposed = proposal_law(self._proposal, self._model, parents, step) if guided else None
            guided = proposed is not None
            source = proposed or Law(self._model, "transition", step, parents)
        particles = source.sample(self._rng, n, parents)
        if guided and hasattr(source.distribution, "log_weight"):
            return source, particles, [(source, source.score(particles, n, "log_weight"))]
        terms = []
        if guided:
            own = state_law(self._model, parents, step)
            terms.append((own, own.density(particles, n, _GUIDED)))
            terms.append((source, -source.density(particles, n, _GUIDED)))
        if observed:
            terms.append(observe(self._model, particles, step))
        return source, particles, terms

    def _first_law(self, step: Step, guided: bool) -> tuple[Law, bool]:
        """The law of the first particles, and whether it is the proposal's."""
        source = None
        if self._start is not None:
            source, guided = Law(_Start(self._start), "start", step), False
        elif guided:
            source = Law(self._proposal, "initial", step, self._model)
        if source is None or source.distribution is None:
            source, guided = Law(self._model, "initial", step), False
        require_particles(self._n, n_states=getattr(source.distribution, "_rows", None) or 1)
        return source, guided

    def _weigh(
        self, old: Array, terms: list[Term], source: Law, particles: Array, step: Step
    ) -> None:
        n = old.size
        gains = terms[0][1] if len(terms) == 1 else _add_terms(terms, n)
        log_weights: Any = np.empty(n)  # NumPy's stubs lack the quicker, positional `setflags`
        weights: Any = np.empty(n)
        log_total, ess = _reweigh(old, gains, log_weights, weights)
        if not (terms and log_total > -math.inf):
            _find_fault(old > -np.inf, terms, source, particles)
            if not log_total > -math.inf:
                raise _unexplained(step)
        self._owed += log_total
        self.log_predictive = 0.0
        if terms:
            self.log_predictive, self._owed = self._owed, 0.0
            self.log_likelihood += self.log_predictive
        weights.setflags(False)
        log_weights.setflags(False)
        self.weights, self.log_weights, self.ess = weights, log_weights, ess
        if ess < self.least_ess:
            self.least_ess = ess
        if self.least_ess < self._worst_ess:
            self._worst_ess = self.least_ess

    def _get_state(self) -> dict[str, Any]:
        state = {name.lstrip("_"): getattr(self, name) for name in _STATE}
        return state | {"rng": self._rng.bit_generator.state, "error": self._error.get_state()}

    def _set_state(self, state: dict[str, Any]) -> None:
        for name in _STATE:
            setattr(self, name, state[name.lstrip("_")])
        self._rng.bit_generator.state = state["rng"]
        self._error.set_state(state["error"])


class _Start:
    """Presents a given start as a method, so that it is checked and named like the others."""

    def __init__(self, distribution: Any) -> None:
        self._distribution = distribution

    def start(self, step: Step) -> Any:
        return self._distribution


def _add_terms(terms: list[Term], n: int) -> Array:
    """Their sum. A particle that one term rules out is exempt from the later ones."""
    gains = terms[0][1] if terms else np.zeros(n)
    with np.errstate(invalid="ignore"):
        for _, term in terms[1:]:
            gains = np.where(gains == -np.inf, gains, gains + term)
    return gains


def _find_fault(alive: Array, terms: list[Term], source: Law, particles: Array) -> None:
    """Raise a `ModelError` for the first method that gave a living particle NaN."""
    if np.isnan(particles).any() and np.isnan(particles[..., alive]).any():
        raise source.invalid("NaN particles")
    for law, term in terms:
        if not (term[alive] < np.inf).all():
            raise law.invalid("a log density that is NaN or infinite")
        alive = alive & (term > -np.inf)


def _unexplained(step: Step) -> FilterError:
    return FilterError(
        f"No particle can explain the observation at {where(step)}. Check that value, or try "
        "heavier-tailed noise, a guided proposal or more particles.",
        step.index,
        step.time,
    )

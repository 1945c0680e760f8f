"""The one interface through which a model is drawn from and weighed, here under NumPy."""

import numpy as np

from smckit._base._errors import ModelError
from smckit._base._memory import require_particles
from smckit._base._model import Model, Step
from smckit._base._protocols import Array
from smckit._evaluate._angles import warn_of_unmarked_angle
from smckit._evaluate._clocked import clocked
from smckit._evaluate._laws import Law, is_missing, observe, state_law

_TRIALS = 1000  # draws in which to look for a NaN again


class Evaluator:
    """Draws from a model and evaluates its densities. The compiled engine's is a subclass.

    Results may hold NaN, which matters only where a particle has weight; `blame` then makes the
    error. ``parents`` is None at the first step, which follows the model's ``initial``.

    Attributes
    ----------
    model : Model
        As plugins see it.
    compiled : bool
    """

    def __init__(self, model: Model) -> None:
        self.model: Model = clocked(model)

    @property
    def compiled(self) -> bool:
        """Whether machine code runs the model."""
        return False

    def draw(self, parents: Array | None, n: int, step: Step, rng: np.random.Generator) -> Array:
        """n read-only particles, of shape (n,) or (d, n): one for each parent."""
        if parents is not None:
            law = Law(self.model, "transition", step, parents)
            if step.index == 1:
                warn_of_unmarked_angle(self.model, law.distribution)
            return law.sample(rng, n, parents)
        law = Law(self.model, "initial", step)
        require_particles(n, n_states=getattr(law.distribution, "_rows", None) or 1)
        return law.sample(rng, n)

    def observation_logpdf(self, x: Array, step: Step) -> Array:
        """The log density of the observed part of a row that is not wholly missing, (n,)."""
        return observe(self.model, x, step)[1]

    def transition_logpdf(
        self, parents: Array | None, x: Array, step: Step, purpose: str = "This method needs one."
    ) -> Array:
        """The log density of each particle given its parent, (n,).

        If the model has none, the error ends with ``purpose``.
        """
        return state_law(self.model, parents, step).density(x, x.shape[-1], purpose)

    def blame(self, method: str, x: Array | None, step: Step, what: str) -> ModelError:
        """The error for ``what`` a method gave at the particles ``x``.

        ``method`` is "observation", or "transition", which is ``initial`` if ``x`` is None.
        """
        if method == "observation":
            return Law(self.model, method, step, x).invalid(what)
        x = None if x is None else repeated(x, _TRIALS)
        law = state_law(self.model, x, step)
        with np.errstate(all="ignore"):  # a law of several sub-steps notes which is at fault
            law.sample(np.random.default_rng(0), _TRIALS if x is None else x.shape[-1], x)
        return law.invalid(what)


def repeated(x: Array, least: int) -> Array:
    """The particles over and over, read-only, until there are at least so many."""
    x = np.tile(x, -(-least // x.shape[-1]))
    x.setflags(write=False)
    return x


def evaluator_of(model: Model | Evaluator) -> Evaluator:
    """An evaluator as it is, or NumPy's for a model."""
    return model if isinstance(model, Evaluator) else Evaluator(model)


def observation_logpdf(
    model: Model | Evaluator, x: Array, step: Step, *, weights: Array | None = None
) -> Array:
    """log p(y | x) for each particle: of the observed part of the row, and 0 if there is none.

    NaN is a `ModelError`, except where ``weights`` are zero.
    """
    if is_missing(step):
        return np.zeros(x.shape[-1])
    evaluator = evaluator_of(model)
    densities = evaluator.observation_logpdf(x, step)
    return _refuse_nan(densities, weights, evaluator, "observation", x, step)


def transition_logpdf(
    model: Model | Evaluator,
    x_previous: Array | None,
    x: Array,
    step: Step,
    *,
    weights: Array | None = None,
) -> Array:
    """log p(x | x_previous) for each pair of particles; the initial density if that is None.

    NaN is a `ModelError`, except where ``weights`` are zero.
    """
    evaluator = evaluator_of(model)
    densities = evaluator.transition_logpdf(x_previous, x, step)
    return _refuse_nan(densities, weights, evaluator, "transition", x_previous, step)


def _refuse_nan(
    densities: Array,
    weights: Array | None,
    evaluator: Evaluator,
    method: str,
    given: Array | None,
    step: Step,
) -> Array:
    if densities.max(initial=0.0) < np.inf:
        return densities
    valid = densities < np.inf
    if weights is None or (weights[~valid] > 0).any():
        raise evaluator.blame(method, given, step, "a log density that is NaN or +inf")
    return np.where(valid, densities, -np.inf)

"""The two records that a filter step works on: what it is made of, and what it carries."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, cast

import numpy as np

from smckit._base._protocols import Array, Distribution, Interaction, Proposal, Resampler
from smckit._engine._rules import EssRule, Unguided, inherits
from smckit._engine._selection import equal_weights
from smckit._evaluate._evaluator import Evaluator
from smckit._variance._likelihood_error import LikelihoodError


@dataclass(slots=True)
class Parts:
    """What a filter is made of. ``error`` is None if the likelihood's is not wanted."""

    evaluator: Evaluator
    proposal: Proposal
    interaction: Interaction
    resampler: Resampler
    n_particles: int
    rng: np.random.Generator
    error: LikelihoodError | None
    start: Distribution | None = None
    guide_missing: bool = False
    # What the plugins have said of themselves, through their base classes.
    unguided: bool = dataclasses.field(init=False)
    least_ess: float | None = dataclasses.field(init=False)

    def __post_init__(self) -> None:
        proposal, rule = self.proposal, self.interaction
        own = inherits(proposal, Unguided, "initial", "transition")
        self.unguided = own and not hasattr(proposal, "look_ahead")
        plain = inherits(rule, EssRule, "connect")
        fixed = not getattr(self.resampler, "random_size", False)
        self.least_ess = (
            cast(EssRule, rule).least_ess(self.n_particles) if plain and fixed else None
        )


@dataclass(slots=True, eq=False)
class Population:
    """What one step hands to the next. Its arrays are replaced, never changed in place.

    `Stepper` describes most of the fields.

    Attributes
    ----------
    index : int
        That of the latest step.
    worst_ess : float
        The lowest ``least_ess`` so far.
    deferred : float
        A log factor of the normalising constant, kept for the next observed step.
    requests : ndarray or None
        The sizes that lasting groups ask for.
    """

    particles: Any
    weights: Array
    log_weights: Array
    ess: float
    least_ess: float
    worst_ess: float
    index: int = 0
    ancestors: Array | None = None
    labels: Any = None
    requests: Array | None = None
    log_likelihood: float = 0.0
    log_predictive: float = 0.0
    deferred: float = 0.0
    generations: float = 0.0
    degree: float = 1.0

    @classmethod
    def unborn(cls, n: int) -> Self:
        """n equal weights, before the first step."""
        return cls(None, *equal_weights(n, n), float(n), float(n), float(n))


@dataclass(slots=True, eq=False, kw_only=True)
class StepperState(Population):
    """All that a `Stepper` carries, to keep, send to a worker or give to another stepper.

    It has the stepper's attributes, such as ``particles``, ``weights`` and ``log_likelihood``.
    Later steps do not change it. Make a variant with `dataclasses.replace`.

    Attributes
    ----------
    rng_state : dict or None
        The generator's position. Set it to None to leave the receiver on its own stream, as the
        copies of one stepper must be.
    likelihood_error : dict or None
        What the likelihood's standard error rests on.
    """

    rng_state: dict[str, Any] | None = None
    likelihood_error: dict[str, Any] | None = None


class Snapshot(NamedTuple):
    """One row of `Stepper.trace`: the stepper's attributes of these names, after that row."""

    particles: Array
    weights: Array
    ancestors: Array | None
    labels: Array | None
    least_ess: float
    generations: float


_FIELDS = [field.name for field in dataclasses.fields(Population)]


def take_state(parts: Parts, now: Population) -> StepperState:
    """A copy of all that changes as a filter runs, but for its plugins' own state."""
    return StepperState(
        *[getattr(now, name) for name in _FIELDS],
        rng_state=dict(parts.rng.bit_generator.state),
        likelihood_error=None if parts.error is None else parts.error.get_state(),
    )


def put_state(parts: Parts, state: StepperState) -> Population:
    """Undo `take_state`, for arrays that are known to fit together."""
    if parts.error is not None and state.likelihood_error is not None:
        parts.error.set_state(state.likelihood_error)
    if state.rng_state is not None:
        parts.rng.bit_generator.state = state.rng_state
    return Population(*[getattr(state, name) for name in _FIELDS])


def misfit(state: Population) -> str | None:
    """What keeps a state from elsewhere from being run, if anything. Kernels check no bounds."""
    weights, x = state.weights, state.particles
    n = weights.size if isinstance(weights, np.ndarray) else 0
    arrays = {
        "weights": (weights, "f8", (n,)),
        "log_weights": (state.log_weights, "f8", (n,)),
        "particles": (x, "f8 i8", (*getattr(x, "shape", ())[:-1][:1], n)),
        "labels": (state.labels, "i4", (n,)),
        "requests": (state.requests, "i8", getattr(state.requests, "shape", ())[:1]),
    }
    for name, (array, types, shape) in arrays.items():
        if (array is not None or name.endswith("weights")) and not (
            isinstance(array, np.ndarray)
            and array.dtype in types.split()
            and array.shape == shape
            and array.size
            and array.ndim
            and array.flags.c_contiguous
        ):
            return f"its {name} are not a contiguous array of {types}, of shape {shape}"
    if not (weights.min() >= 0 and abs(weights.sum() - 1) < 1e-6):
        return "its weights are not normalised"
    with np.errstate(all="ignore"):
        if not np.allclose(np.exp(state.log_weights), weights, rtol=1e-6, atol=1e-290):
            return "its log_weights are not the logarithms of its weights"
    if state.requests is not None and not (
        state.labels is not None
        and 0 <= state.labels.min() <= state.labels.max() < state.requests.size
        and 0 < state.requests.min() <= state.requests.max() <= 100 * n + 1000
    ):
        return "its labels and requests do not fit together"
    for name in ("ess", "least_ess", "worst_ess", "log_likelihood", "deferred", "generations"):
        value = getattr(state, name)
        if not (isinstance(value, int | float) and abs(value) < np.inf) or (
            name.endswith("ess") and value <= 0
        ):
            return f"its {name} is {value!r:.30}"
    return None

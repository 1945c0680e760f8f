"""The options that every method shares, checked and resolved once."""

from dataclasses import dataclass
from typing import Any

from smckit._base._memory import require_particles
from smckit._base._model import Model
from smckit._base._protocols import Array, Interaction, Proposal, Resampler, VarianceEstimator
from smckit._base._streams import reduce_seed
from smckit._data._results import run_attrs
from smckit._engine._choice import check_engine
from smckit._evaluate._clocked import clocked, unclocked
from smckit._evaluate._quantities import Functions, Quantities, check_probabilities
from smckit._plugins._registry import describe, resolve

PROPOSAL = "bootstrap"
INTERACTION = "adaptive(ess=0.5)"
RESAMPLER = "systematic"
VARIANCE = "alvar"
ENGINE = "auto"


@dataclass(frozen=True, eq=False)
class Settings:
    """Names are resolved to objects here, in the parent, because workers lack its plugins."""

    model: Model
    n_particles: int
    seed: int
    proposal: Proposal
    interaction: Interaction
    resampler: Resampler
    variance: VarianceEstimator | None
    engine: str
    quantities: Quantities
    probabilities: Array | None
    attrs: dict[str, Any]


def settle(
    model: Any,
    *,
    n_particles: Any,
    seed: Any,
    proposal: Any,
    interaction: Any,
    resampler: Any,
    variance: Any = None,
    quantities: Functions | None = None,
    quantiles: Any = None,
    engine: str = ENGINE,
) -> Settings:
    """Check the options."""
    check_engine(engine)
    if isinstance(variance, str) and variance.strip().lower() == "none":  # as attrs hold it
        variance = None
    given = {
        "model": unclocked(model),
        "proposal": proposal,
        "interaction": interaction,
        "resampler": resampler,
        "variance": variance,
    }
    parts: dict[str, Any] = {
        kind: None if kind == "variance" and part is None else resolve(kind, part)
        for kind, part in given.items()
    }
    # Islands may live on other machines. Whoever comes to hold them checks again.
    n_particles = require_particles(n_particles, here=not hasattr(parts["interaction"], "link"))
    seed = reduce_seed(seed)
    parts["model"] = clocked(parts["model"])
    specs = {kind: describe(kind, part) for kind, part in given.items()}
    return Settings(
        n_particles=n_particles,
        seed=seed,
        engine=engine,
        quantities=Quantities(parts["model"], quantities),
        probabilities=check_probabilities(quantiles),
        attrs=run_attrs(seed, **specs, n_particles=n_particles, engine=engine),
        **parts,
    )

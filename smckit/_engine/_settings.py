"""The options that every method shares, checked and resolved once."""

from dataclasses import dataclass
from typing import Any

from smckit._base._errors import OptionError, suggest
from smckit._base._memory import require_particles
from smckit._base._protocols import Array
from smckit._base._streams import reduce_seed
from smckit._data._results import run_attrs
from smckit._evaluate._quantities import Functions, Quantities, check_probabilities
from smckit._plugins._registry import describe, resolve

PROPOSAL = "bootstrap"
INTERACTION = "adaptive(ess=0.5)"
RESAMPLER = "systematic"
VARIANCE = "alvar"
ENGINES = ("numpy", "compiled")


@dataclass(frozen=True, eq=False)
class Settings:
    """Names are resolved to objects here, in the parent, because workers lack its plugins."""

    model: Any
    n_particles: int
    seed: int
    proposal: Any
    interaction: Any
    resampler: Any
    variance: Any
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
    engine: str = "numpy",
    compilable: bool = False,
) -> Settings:
    """Check the options. Only a ``compilable`` call may ask for the compiled engine."""
    if engine not in ENGINES:
        raise OptionError(f"There is no engine {engine!r}. {suggest(str(engine), ENGINES)}")
    if engine == "compiled" and not compilable:
        raise OptionError(
            'engine="compiled" serves log_likelihood and fit with method="filter". '
            'Use engine="numpy" here.'
        )
    n_particles, seed = require_particles(n_particles), reduce_seed(seed)
    if isinstance(variance, str) and variance.strip().lower() == "none":  # as attrs hold it
        variance = None
    given = {
        "model": model,
        "proposal": proposal,
        "interaction": interaction,
        "resampler": resampler,
        "variance": variance,
    }
    parts = {
        kind: None if kind == "variance" and part is None else resolve(kind, part)
        for kind, part in given.items()
    }
    specs = {kind: describe(kind, part) for kind, part in given.items()}
    return Settings(
        n_particles=n_particles,
        seed=seed,
        quantities=Quantities(parts["model"], quantities),
        probabilities=check_probabilities(quantiles),
        attrs=run_attrs(seed, **specs, n_particles=n_particles, engine=engine),
        **parts,
    )

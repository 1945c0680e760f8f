"""All that plugins may use of the core, beside `smckit` itself and `smckit.distributions`.

docs/plugins.md shows how the parts fit together.
"""

from smckit._checks import require_count, require_memory, require_number
from smckit._densities import checked_logpdf
from smckit._genealogy import Genealogy
from smckit._groups import everyone
from smckit._junction import Junction
from smckit._kernels.compiler import kernel
from smckit._kernels.weights import effective_size
from smckit._laws import observation_logpdf, transition_logpdf
from smckit._pilot import Pilot
from smckit._protocols import (
    Array,
    Distribution,
    Interaction,
    Proposal,
    Resampler,
    Smoother,
    Tracker,
    VarianceEstimator,
)
from smckit._reliability import is_reliable, likelihood_is_reliable
from smckit._results import Estimates, Likelihood
from smckit._selection import draw_parents
from smckit._stepper import Stepper
from smckit._task import Task
from smckit._tree import PathTree
from smckit.distributions._scipy import as_distribution

__all__ = [
    "Array",
    "Distribution",
    "Estimates",
    "Genealogy",
    "Interaction",
    "Junction",
    "Likelihood",
    "PathTree",
    "Pilot",
    "Proposal",
    "Resampler",
    "Smoother",
    "Stepper",
    "Task",
    "Tracker",
    "VarianceEstimator",
    "as_distribution",
    "checked_logpdf",
    "draw_parents",
    "effective_size",
    "everyone",
    "is_reliable",
    "kernel",
    "likelihood_is_reliable",
    "observation_logpdf",
    "require_count",
    "require_memory",
    "require_number",
    "transition_logpdf",
]

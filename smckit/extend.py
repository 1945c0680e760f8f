"""All that plugins may use of the core, beside `smckit` itself and `smckit.distributions`.

docs/plugins.md shows how the parts fit together.
"""

from smckit._base._checks import require_count, require_number
from smckit._base._memory import require_memory
from smckit._base._protocols import (
    Array,
    Distribution,
    Interaction,
    Proposal,
    Resampler,
    Tracker,
    VarianceEstimator,
)
from smckit._base._streams import stream
from smckit._data._results import Estimates, Likelihood
from smckit._data._series import Series, read_series
from smckit._engine._groups import everyone
from smckit._engine._selection import draw_parents
from smckit._engine._stepper import Stepper
from smckit._evaluate._densities import checked_logpdf
from smckit._evaluate._laws import observation_logpdf, transition_logpdf
from smckit._evaluate._parameters import with_parameters
from smckit._evaluate._summary import Summary
from smckit._kernels.compiler import kernel
from smckit._kernels.weights import effective_size
from smckit._run._task import Smoother, Task
from smckit._smoothing._junction import Junction
from smckit._smoothing._pilot import Pilot
from smckit._smoothing._tree import PathTree
from smckit._variance._genealogy import Genealogy
from smckit._variance._reliability import (
    LEAST_ESS,
    RECOVERY,
    heavy_tailed,
    is_reliable,
    likelihood_is_reliable,
)
from smckit.distributions._scipy import as_distribution

__all__ = [
    "LEAST_ESS",
    "RECOVERY",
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
    "Series",
    "Smoother",
    "Stepper",
    "Summary",
    "Task",
    "Tracker",
    "VarianceEstimator",
    "as_distribution",
    "checked_logpdf",
    "draw_parents",
    "effective_size",
    "everyone",
    "heavy_tailed",
    "is_reliable",
    "kernel",
    "likelihood_is_reliable",
    "observation_logpdf",
    "read_series",
    "require_count",
    "require_memory",
    "require_number",
    "stream",
    "transition_logpdf",
    "with_parameters",
]

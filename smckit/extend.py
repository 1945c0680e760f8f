"""All that plugins may use of the core, beside `smckit` itself and `smckit.distributions`.

docs/plugins.md shows how the parts fit together.
"""

from smckit._api._fit._posterior import Draws, Posterior, Sampler
from smckit._api._fit._problem import Evaluation, Problem
from smckit._api._maximize._search import Climb, Maximizer, Search
from smckit._api._maximize._swarm import Swarm
from smckit._base._checks import require_count, require_number
from smckit._base._memory import require_memory
from smckit._base._model import DiscreteTimeModel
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
from smckit._engine._rules import EssRule, TextbookResampler, Unguided
from smckit._engine._selection import draw_parents
from smckit._engine._state import StepperState
from smckit._engine._stepper import Stepper
from smckit._evaluate._densities import checked_logpdf
from smckit._evaluate._evaluator import Evaluator, observation_logpdf, transition_logpdf
from smckit._evaluate._parameters import with_parameters
from smckit._evaluate._summary import Summary
from smckit._kernels.compiler import kernel
from smckit._kernels.weights import effective_size
from smckit._run._islands._rule import IslandRule
from smckit._run._task import Smoother, Task
from smckit._smoothing._circles import Circles
from smckit._smoothing._families import FamilyLog
from smckit._smoothing._junction import Junction
from smckit._smoothing._kalman import Kalman
from smckit._smoothing._kalman._moments import gaussian_moments
from smckit._smoothing._kalman._reading import NotLinearGaussian
from smckit._smoothing._kalman._update import kalman_update
from smckit._smoothing._pilot import Pilot
from smckit._smoothing._summaries import Summaries
from smckit._smoothing._tree import PathTree
from smckit._variance._genealogy import Genealogy
from smckit._variance._reliability import (
    heavy_tailed,
    is_reliable,
    likelihood_is_reliable,
)
from smckit.distributions._scipy import as_distribution

__all__ = [
    "Array",
    "Circles",
    "Climb",
    "DiscreteTimeModel",
    "Distribution",
    "Draws",
    "EssRule",
    "Estimates",
    "Evaluation",
    "Evaluator",
    "FamilyLog",
    "Genealogy",
    "Interaction",
    "IslandRule",
    "Junction",
    "Kalman",
    "Likelihood",
    "Maximizer",
    "NotLinearGaussian",
    "PathTree",
    "Pilot",
    "Posterior",
    "Problem",
    "Proposal",
    "Resampler",
    "Sampler",
    "Search",
    "Series",
    "Smoother",
    "Stepper",
    "StepperState",
    "Summaries",
    "Summary",
    "Swarm",
    "Task",
    "TextbookResampler",
    "Tracker",
    "Unguided",
    "VarianceEstimator",
    "as_distribution",
    "checked_logpdf",
    "draw_parents",
    "effective_size",
    "everyone",
    "gaussian_moments",
    "heavy_tailed",
    "is_reliable",
    "kalman_update",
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

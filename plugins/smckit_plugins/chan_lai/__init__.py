"""Standard errors from first-generation families, with the paper's resampling and its models.

Chan and Lai, "A general theory of particle filters in hidden Markov models and some applications".
"""

import smckit
from smckit_plugins.chan_lai._bearings import BearingsFirstStep, BearingsOnly
from smckit_plugins.chan_lai._estimators import ChanLai, GilksBerzuini
from smckit_plugins.chan_lai._mean_shift import MeanShift
from smckit_plugins.chan_lai._resampling import CoefficientOfVariation, ResidualBernoulli
from smckit_plugins.chan_lai._splitting import SampleSplitting
from smckit_plugins.chan_lai._unbiased import WholePaths


@smckit.hookimpl
def smckit_variance_estimators() -> dict[str, type]:
    return {
        "chan-lai": ChanLai,
        "sample-splitting": SampleSplitting,
        "gilks-berzuini": GilksBerzuini,
    }


@smckit.hookimpl
def smckit_smoothers() -> dict[str, type]:
    return {"chan-lai": WholePaths}


@smckit.hookimpl
def smckit_interactions() -> dict[str, type]:
    return {"cv": CoefficientOfVariation}


@smckit.hookimpl
def smckit_resamplers() -> dict[str, type]:
    return {"residual-bernoulli": ResidualBernoulli}


@smckit.hookimpl
def smckit_models() -> dict[str, type]:
    return {"mean-shift": MeanShift, "bearings-only": BearingsOnly}


@smckit.hookimpl
def smckit_proposals() -> dict[str, type]:
    return {"bearings-first-step": BearingsFirstStep}

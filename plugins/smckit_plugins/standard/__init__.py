"""The textbook parts: proposals, and rules and schemes for resampling."""

import smckit
from smckit_plugins.standard._interactions import Adaptive, Always, Every, Never
from smckit_plugins.standard._optimal import FullyAdapted, Optimal
from smckit_plugins.standard._proposals import Bootstrap
from smckit_plugins.standard._resamplers import Multinomial, Residual, Stratified, Systematic


@smckit.hookimpl
def smckit_proposals() -> dict[str, type]:
    return {"bootstrap": Bootstrap, "optimal": Optimal, "fully-adapted": FullyAdapted}


@smckit.hookimpl
def smckit_interactions() -> dict[str, type]:
    return {"adaptive": Adaptive, "always": Always, "never": Never, "every": Every}


@smckit.hookimpl
def smckit_resamplers() -> dict[str, type]:
    return {
        "systematic": Systematic,
        "stratified": Stratified,
        "multinomial": Multinomial,
        "residual": Residual,
    }

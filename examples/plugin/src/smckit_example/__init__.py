"""Pivotal resampling and the Ricker model, for smckit."""

import smckit
from smckit_example.pivotal import Pivotal
from smckit_example.ricker import Ricker


@smckit.hookimpl
def smckit_resamplers() -> dict[str, type]:
    return {"pivotal": Pivotal}


@smckit.hookimpl
def smckit_models() -> dict[str, type]:
    return {"ricker": Ricker}

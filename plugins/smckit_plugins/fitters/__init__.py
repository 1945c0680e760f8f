"""Ways to learn a model's parameters."""

import smckit
from smckit_plugins.fitters._evolution import Evolution
from smckit_plugins.fitters._if2 import IF2
from smckit_plugins.fitters._pmmh import PMMH


@smckit.hookimpl
def smckit_fitters() -> dict[str, type]:
    return {"pmmh": PMMH, "if2": IF2, "differential-evolution": Evolution}

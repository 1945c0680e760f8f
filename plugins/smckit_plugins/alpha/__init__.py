"""αSMC: particles that interact with a few others, not with all or none.

Whiteley, Lee and Heine, "On the role of interaction in sequential Monte Carlo algorithms". These
plugins choose the matrix α; the core samples from it (Algorithm 1).
"""

import smckit
from smckit_plugins.alpha._adaptive import Greedy, Random, Simple
from smckit_plugins.alpha._fixed import Islands, Ring


@smckit.hookimpl
def smckit_interactions() -> dict[str, type]:
    return {"simple": Simple, "random": Random, "greedy": Greedy, "islands": Islands, "ring": Ring}

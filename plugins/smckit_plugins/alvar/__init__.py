"""Adaptive-lag variance estimation, and the fixed-lag estimator that it improves on.

Mastrototaro and Olsson, "Adaptive online variance estimation in particle filters: the ALVar
estimator".
"""

import smckit
from smckit_plugins.alvar._estimators import ALVar, FixedLag


@smckit.hookimpl
def smckit_variance_estimators() -> dict[str, type]:
    return {"alvar": ALVar, "fixed-lag": FixedLag}

"""The exact answers for linear-Gaussian models."""

import smckit
from smckit_plugins.kalman._method import KalmanMethod


@smckit.hookimpl
def smckit_smoothers() -> dict[str, type]:
    return {"kalman": KalmanMethod}

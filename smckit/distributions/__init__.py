"""Distributions over particles.

A parameter's last axis is always particles: it is a number, or has shape (n,), (d, 1) or (d, n).
With d rows, a univariate law stands for d independent components. An invalid constant is refused
at once; an invalid value for one particle gives that particle NaN, which a filter reports.
"""

from smckit.distributions._composite import Independent, Joint, Mixture
from smckit.distributions._continuous import Beta, Gamma, LogNormal, StudentT, Uniform
from smckit.distributions._discrete import (
    Bernoulli,
    Binomial,
    Categorical,
    Dirac,
    NegativeBinomial,
    Poisson,
)
from smckit.distributions._normal import MultivariateNormal, Normal

__all__ = [
    "Bernoulli",
    "Beta",
    "Binomial",
    "Categorical",
    "Dirac",
    "Gamma",
    "Independent",
    "Joint",
    "LogNormal",
    "Mixture",
    "MultivariateNormal",
    "NegativeBinomial",
    "Normal",
    "Poisson",
    "StudentT",
    "Uniform",
]

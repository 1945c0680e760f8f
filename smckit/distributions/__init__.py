"""Distributions over particles.

A parameter's last axis is always particles: it is a number, or has shape (n,), (d, 1) or (d, n).
With d rows, a univariate law stands for d independent components. An invalid constant is refused
at once; an invalid value for one particle gives that particle NaN, which a filter reports.
"""

from smckit.distributions._composite import Independent, Joint, Mixture
from smckit.distributions._continuous import (
    Beta,
    Exponential,
    Gamma,
    Laplace,
    LogNormal,
    StudentT,
    Uniform,
    VonMises,
)
from smckit.distributions._discrete import (
    Bernoulli,
    BetaBinomial,
    Binomial,
    Categorical,
    Dirac,
    NegativeBinomial,
    Poisson,
)
from smckit.distributions._multinomial import EulerMultinomial, Multinomial
from smckit.distributions._normal import MultivariateNormal, Normal
from smckit.distributions._truncated import RoundedNormal, TruncatedNormal

__all__ = [
    "Bernoulli",
    "Beta",
    "BetaBinomial",
    "Binomial",
    "Categorical",
    "Dirac",
    "EulerMultinomial",
    "Exponential",
    "Gamma",
    "Independent",
    "Joint",
    "Laplace",
    "LogNormal",
    "Mixture",
    "Multinomial",
    "MultivariateNormal",
    "NegativeBinomial",
    "Normal",
    "Poisson",
    "RoundedNormal",
    "StudentT",
    "TruncatedNormal",
    "Uniform",
    "VonMises",
]

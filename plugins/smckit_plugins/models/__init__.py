"""Ready-made models."""

import smckit
from smckit_plugins.models._epidemics import SEIR, SIR
from smckit_plugins.models._hidden_markov import HiddenMarkov
from smckit_plugins.models._linear import AR1, IntegratedRandomWalk, LinearGaussian, LocalLevel
from smckit_plugins.models._nonlinear import Growth, PoissonAR, StochasticVolatility


@smckit.hookimpl
def smckit_models() -> dict[str, type]:
    return {
        "local-level": LocalLevel,
        "ar1": AR1,
        "linear-gaussian": LinearGaussian,
        "integrated-random-walk": IntegratedRandomWalk,
        "stochastic-volatility": StochasticVolatility,
        "growth": Growth,
        "poisson-ar": PoissonAR,
        "hmm": HiddenMarkov,
        "sir": SIR,
        "seir": SEIR,
    }

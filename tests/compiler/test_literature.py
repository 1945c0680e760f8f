"""Models written without regard to the compiler compile, and give NumPy's likelihood."""

import numpy as np
import pandas as pd
import pytest

import smckit
from tests.compiler.literature import MODELS
from tests.oracles import assert_close

TIMES = pd.Index(np.cumsum([1, 1, 0.5, 1.5, 1, 2, 1, 0.5, 1, 1]))
INPUTS = pd.DataFrame({"u": np.sin(TIMES), "dose": [0, 0, 0, 6.0, 0, 0, 0, 0, 6, 0]}, TIMES)
REFUSED = {"ImplicitTumour"}  # it iterates until every particle has converged


def test_there_are_forty():
    assert len({kind.__name__ for kind in MODELS}) == 40


@pytest.mark.parametrize(
    "kind",
    [pytest.param(kind, marks=[pytest.mark.slow] * (k % 4 > 0)) for k, kind in enumerate(MODELS)],
)
def test_both_engines_agree(kind):
    simulated = smckit.simulate(kind(), times=TIMES, inputs=INPUTS, seed=1, engine="numpy")

    def run(engine):
        options = {"inputs": INPUTS, "n_particles": 20_000, "seed": 2, "engine": engine}
        result = smckit.log_likelihood(kind(), simulated.observation, **options)
        assert result.compiled.all() == (engine == "compiled")
        return result.log_likelihood.item(), result.log_likelihood_mcse.item()

    if kind.__name__ in REFUSED:
        with pytest.raises(smckit.ModelError, match=r"(?s)cannot be compiled.*line \d+: new = "):
            run("compiled")
        return
    (a, error_a), (b, error_b) = run("numpy"), run("compiled")
    assert max(error_a, error_b) < 0.3
    assert_close(a, b, np.hypot(error_a, error_b))

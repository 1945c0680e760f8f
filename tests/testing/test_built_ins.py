import pytest

from smckit import testing
from tests.built_ins import companions, specs


@pytest.mark.parametrize("spec", specs("model"), ids=lambda spec: spec.partition("(")[0])
def test_models(spec):
    testing.check_model(spec)


@pytest.mark.parametrize("spec", specs("proposal"))
def test_proposals(spec):
    own = companions("proposal", spec)
    vector = next(model for model in specs("model") if model.startswith("linear-gaussian"))
    for model in own.values() or ["ar1", "integrated-random-walk", vector]:
        testing.check_proposal(spec, model)


@pytest.mark.parametrize("spec", specs("interaction"))
def test_interactions(spec):
    testing.check_interaction(spec)


@pytest.mark.parametrize("spec", specs("resampler"))
def test_resamplers(spec):
    testing.check_resampler(spec)


@pytest.mark.parametrize("spec", specs("variance"))
def test_variance_estimators(spec):
    # Chan and Lai's Table 2 shows that the Gilks-Berzuini estimator overstates the variance.
    options = companions("variance", spec)
    testing.check_variance_estimator(spec, conservative=spec == "gilks-berzuini", **options)


@pytest.mark.parametrize("spec", specs("smoother"))
def test_smoothers(spec):
    testing.check_smoother(spec)

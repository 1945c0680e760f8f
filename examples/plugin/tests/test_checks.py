from smckit.testing import parametrize_with_checks


@parametrize_with_checks("resampler", ["pivotal"])
def test_the_resampler(check):
    check()


@parametrize_with_checks("model", ["ricker", "ricker(rate=2.2)"])
def test_the_model(check):
    check()

import numpy as np
import pytest

from tests.oracles import assert_close


@pytest.fixture(scope="module")
def tables(reproduce):
    return reproduce("chan_lai")


def test_a_moderate_threshold_is_best(tables):
    errors = tables["thresholds"].ours
    assert errors[["0.5", "1", "2"]].max() < 0.8 * errors[["0", "50", "inf"]].min()


def test_chan_lai_covers_and_gilks_berzuini_is_conservative(tables):
    table = tables["coverage"]
    series = 50 * len(table)  # the times are far enough apart to count as independent
    for column, nominal in (("CL 1", 0.683), ("CL 2", 0.954)):
        assert_close(table[column].mean(), nominal, np.sqrt(nominal * (1 - nominal) / series))
    assert table["GB 1"].mean() > 0.85
    assert table["GB 2"].min() >= 0.98


def test_the_tailored_proposal_and_residual_resampling_have_the_least_error(tables):
    table = tables["bearings"]
    assert (table["boot(P)"] > 2 * table.boot).all()
    assert (table.boot > table.resid).all()
    for name in ("boot", "resid"):
        np.testing.assert_allclose(table[name], table[f"paper {name}"], rtol=0.6)
        # The spread of 12 runs has a relative standard error of 1 / √22.
        assert_close(np.log(table[name] / table[f"true {name}"]), 0, 22**-0.5, 3)


def test_only_the_prior_proposal_is_flagged(tables):
    assert tables["single runs"].reliable.to_dict() == {"boot(P)": 0, "boot": 1, "resid": 1}


def test_plots(tables):
    assert tables["plots"] == ["chan_lai-errors.png"]

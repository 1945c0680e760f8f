import numpy as np
import pytest

from tests.oracles import assert_close


@pytest.fixture(scope="module")
def tables(reproduce):
    return reproduce("alvar")


def test_the_mean_lags_are_the_papers(tables):
    lags = tables["lags"]
    assert len(lags) == 4
    # One run of 1,000 steps, on another series than the paper's.
    np.testing.assert_allclose(lags.ours, lags.paper, rtol=0.2)


def test_intervals_miss_as_often_as_in_the_paper(tables):
    misses = tables["misses"]
    assert len(misses) == 3
    assert misses["standard error"].max() < 1
    assert_close(misses.ours, misses.paper, misses["standard error"])


def test_alvar_follows_the_variance_while_chan_lai_collapses(tables):
    table = tables["variance"]
    few, many, collapsed = (
        table.loc[k] for k in ("alvar, 1,000", "alvar, 10,000", "chan-lai, 1,000")
    )
    assert table.ratio["brute force"] == pytest.approx(1, abs=0.3)
    assert few.ratio == pytest.approx(1, abs=0.25)
    assert many.ratio == pytest.approx(1, abs=0.1)
    assert many["median error"] < few["median error"] < collapsed["median error"]
    assert few.reliable > 0.95
    assert collapsed.reliable == 0


def test_plots(tables):
    assert tables["plots"] == ["alvar-misses.png", "alvar-variance.png"]

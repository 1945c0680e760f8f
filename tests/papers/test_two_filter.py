import pytest


def test_early_meetings_are_best_and_smoothing_matches_ffbsi(reproduce):
    found = reproduce("two_filter")
    variances, smoothing = found["meeting"].iloc[0], found["smoothing"].iloc[0]
    # The forward filter has a ninth of the steps, and 30 runs give a variance to about 30%.
    assert 3 * variances["0.1 T"] < min(variances["0.9 T"], variances["filter"])
    assert smoothing["two-filter"] < smoothing["ffbsi"] < 0.2
    assert smoothing["least backward ESS"] == pytest.approx(300)
    assert 150 < smoothing["mean forward ESS"] < 250
    assert found["plots"] == ["two_filter-meeting.png", "two_filter-smoothing.png"]

def test_segments_steady_the_early_states_and_allocation_follows_the_target(reproduce):
    found = reproduce("segmented")
    errors, allocation = found["errors"], found["allocation"]
    # Twenty runs of twenty correlated steps give each of these to about 25%; the paper has 6x.
    early = errors["u ≤ 20"]
    for resampling in "ab":
        for start in ("prior", "fitted"):
            assert early[f"standard ({resampling})"] > 2.5 * early[f"{start} start ({resampling})"]
    counts = allocation.loc["allocated", "K1":"K5"]
    assert counts.idxmax() in ("K3", "K4")  # u = 30 is on their border
    assert counts["K3"] + counts["K4"] > 3 * (counts["K1"] + counts["K5"])
    assert allocation["mcse² × 1000"]["allocated"] < allocation["mcse² × 1000"]["equal"] / 1.3
    assert found["plots"] == ["segmented-errors.png"]

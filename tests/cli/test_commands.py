"""Each command gives what the library gives, and says what it did."""

import io
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import smckit
from smckit._plugins import _registry

NILE = "local-level(level_sd=38.3, noise_sd=122.9, initial_mean=1000, initial_sd=500)"
PUSHED = "pushed.csv --input push --seed 1 --model drift.py:"


def row(out, label):
    """The numbers in the first printed row with this label."""
    line = next(line for line in out.splitlines() if line.split()[:1] == [label])
    return [float(word) for word in line.split()[1:] if word != "*"]


def test_the_nile_is_printed_with_honest_errors(run):
    done = run("filter nile.csv --model NILE --seed 1")
    assert (done.status, done.err) == (0, "")
    assert "volume: 100 steps, year 1871 to 1970" in done.out
    volume, level, sd, mcse, _ = row(done.out, "1970")
    assert volume == 740
    assert abs(level - 798.44) < 4 * mcse
    assert sd == pytest.approx(63.49, rel=0.1)
    value, error = re.search(r"Log-likelihood (\S+) \(mcse (\S+)\)", done.out).groups()
    assert abs(float(value) + 639.7117) < 4 * float(error)


def test_the_printed_seed_repeats_the_run(run):
    first = run("filter nile.csv --model NILE --particles 1e2").out
    seed = re.search(r"seed (\d+)", first)[1]
    assert run("filter nile.csv --model NILE --particles 100 --seed", seed).out == first


def test_flags_reach_the_library(run):
    run(
        "filter nile.csv --model NILE --seed 3 --particles 300 --interaction always --resampler "
        "stratified --proposal bootstrap --variance none --quantiles 0.1,0.9 --output out.nc"
    )
    expected = smckit.filter(
        NILE,
        smckit.read_data("nile.csv"),
        seed=3,
        n_particles=300,
        interaction="always",
        resampler="stratified",
        variance=None,
        quantiles=[0.1, 0.9],
    )
    xr.testing.assert_equal(xr.load_dataset("out.nc"), expected)


def test_reader_flags_and_decisions(run, monkeypatch):
    text = "Title\nday;y\n03/05/2021;1.234\n03/04/2021;?\n"
    monkeypatch.setattr("sys.stdin", io.StringIO(text))
    done = run("filter - --model NILE --day-first --decimal , --missing ?")
    assert "2 steps, 1 missing value, day 2021-04-03 to 2021-05-03" in done.out
    assert "newest row first" in done.out
    assert row(done.out, "2021-05-03")[0] == 1234


@pytest.mark.parametrize("model", ["Drift", "Drift(noise_sd=1.0)", "ready(noise_sd=1.0)"])
def test_a_model_from_a_file_gets_its_inputs(run, model):
    _, level, _, mcse, _ = row(run(f"filter {PUSHED}{model}").out, "3")
    assert abs(level - 112.384615) < 4 * mcse


def test_a_forecast_takes_future_inputs_from_the_last_rows(run):
    done = run(f"filter {PUSHED}Drift --forecast 1 --output out.csv")
    assert "Forecast" in done.out
    table = pd.read_csv("out.csv", index_col="time")
    assert list(table["forecast"]) == [False, False, False, True]
    last = table.loc[4]
    assert abs(last["observation_estimate"] - 1112.384615) < 4 * last["observation_mcse"]
    assert "future inputs" in run(f"filter {PUSHED}Drift --forecast 2").err


def test_a_forecast_in_netcdf_has_its_own_time(run):
    run("filter nile.csv --model NILE --seed 1 --forecast 2 --quantiles 0.5 --output out.nc")
    saved = xr.load_dataset("out.nc")
    assert list(saved["forecast_time"]) == [1971, 1972]
    assert saved["forecast_quantiles"].shape == (2, 2, 1)
    expected = smckit.filter(NILE, smckit.read_data("nile.csv"), seed=1)
    xr.testing.assert_equal(saved["estimate"], expected["estimate"])


@pytest.mark.parametrize("name", ["made.csv", "made.nc"])
def test_what_simulate_writes_can_be_filtered(run, name):
    run("simulate --model NILE --steps 30 --seed 2 --output", name)
    run("filter --model NILE --output out.nc", name)
    expected = smckit.simulate(NILE, 30, seed=2)["observation"]
    np.testing.assert_array_equal(xr.load_dataset("out.nc")["observation"], expected)


def test_simulate_takes_inputs_and_times_from_a_file(run):
    table = pd.read_csv(io.StringIO(run(f"simulate {PUSHED}Drift --output -").out))
    assert list(table.columns) == ["time", "level_state", "observation"]
    assert list(table["time"]) == [1, 2, 3, 4]
    np.testing.assert_allclose(table["level_state"], [0, 10, 110, 1110], atol=8)


def test_smooth(run):
    run("smooth nile.csv --model NILE --seed 1 --output out.nc")
    level = xr.load_dataset("out.nc").sel(time=1898, quantity="level")
    assert abs(level["estimate"] - 999.57) < 4 * level["mcse"]
    assert (
        "smooth by ffbsi" in run("smooth nile.csv --model NILE --method ffbsi --particles 50").out
    )


def test_a_model_from_a_file_reaches_workers(run):
    line = f"smooth {PUSHED}Drift --method segmented(segments=2) --output - --jobs"
    here, there = run(line, "1"), run(line, "2")
    assert there.status == 0
    assert there.out == here.out
    broken = run(line.replace("Drift", "Broken"), "2")
    assert broken.status == 1
    assert "drift.py, line 27" in broken.err


def test_fit(run):
    done = run(
        f"fit {PUSHED}Drift --prior noise_sd=Uniform(0.5,high=2) --draws 20 --chains 2 "
        "--particles 30 --output draws.csv"
    )
    draws = pd.read_csv("draws.csv", index_col=["chain", "draw"])["noise_sd"]
    assert len(draws) == 40
    assert draws.between(0.5, 2).all()
    assert row(done.out, "noise_sd")[0] == pytest.approx(draws.mean(), abs=0.01)


def test_an_interrupted_fit_saves_its_draws(run, monkeypatch):
    attrs = {"interrupted": 1, "model": "m", "seed": "1"}
    partial = xr.Dataset({"a": (("chain", "draw"), [[0.1, 0.3]])}, attrs=attrs)
    monkeypatch.setitem(vars(smckit), "fit", lambda *args, **options: partial)
    done = run("fit nile.csv --model ar1 --prior a=Beta(2,2) --output draws.nc")
    assert (done.status, done.err) == (130, "smckit: interrupted\n")
    xr.testing.assert_identical(xr.load_dataset("draws.nc"), partial)


def test_plugins_lists_options_owners_clashes_and_failures(run, monkeypatch):
    def mine(strength, repeats=2):
        """Resamples `gently`.

        More detail.
        """

    entries = [*_registry.entries(), _registry.Entry("resampler", "systematic", "acme", mine)]
    monkeypatch.setattr(_registry, "entries", lambda: entries)
    monkeypatch.setattr(_registry, "failures", lambda: {"wreck": "ImportError: no torch"})
    out = run("plugins").out
    assert (
        "resampler, from acme\n  systematic(strength, repeats=2)\n      Resamples gently.\n" in out
    )
    assert out.count("Unusable by name") == 2
    assert "failed to load\n  wreck\n      ImportError: no torch" in out
    assert all(f"\n  {entry.name}" in out for entry in entries)
    assert "local-level" not in run("plugins resampler").out

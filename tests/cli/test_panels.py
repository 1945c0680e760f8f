"""Files of several series, local times, and the check of a model."""

from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import smckit
from tests.cli.test_commands import NILE, row

SITES = "filter sites.csv --model local-level --by site --seed 1"


@pytest.fixture(autouse=True)
def sites(folder):
    Path("sites.csv").write_text("site,t,y\nnorth,1,0.5\n=south,2,1\nnorth,2,1.5\n=south,4,2\n")


def test_a_panel_is_the_librarys(run):
    done = run(f"{SITES} --output out.nc --plot out.png")
    expected = smckit.filter("local-level", smckit.read_data("sites.csv", by="site"), seed=1)
    xr.testing.assert_equal(xr.load_dataset("out.nc"), expected)
    assert "2 series, 4 steps, t 1 to 4" in done.out
    south = done.out.partition("Series =south\n")[2].partition("\n\n")[0]
    assert [line.split()[0] for line in south.splitlines()] == ["t", "2", "4"]


def test_a_forecasts_warning_names_its_series(run):
    Path("sites.csv").write_text("site,t,y\nnorth,1,0.5\nnorth,2,1\nsouth,1,0.5\nsouth,2,90\n")
    assert "warning: In 'south': Too few" in run(f"{SITES} --forecast 1").err


def test_each_series_is_forecast_from_its_own_end(run):
    run(f"{SITES} --output plain.csv")
    assert run(f"{SITES} --forecast 1 --output ahead.csv").status == 0
    assert "one series" in run(f"{SITES} --forecast 1 --plot ahead.png").err
    assert run(f"{SITES} --forecast 1 --output ahead.nc").status == 0
    plain, ahead = pd.read_csv("plain.csv"), pd.read_csv("ahead.csv")
    assert list(ahead["series"]) == ["north"] * 3 + ["'=south"] * 3
    assert list(ahead["time"]) == [1, 2, 3, 2, 4, 6]
    assert list(ahead["level_estimate"][~ahead["forecast"]]) == list(plain["level_estimate"])


def test_tables_show_local_times_and_the_errors_of_quantiles(run):
    Path("tokyo.csv").write_text("day,y\n2024-03-01T00:00+09:00,1\n2024-03-02T00:00+09:00,2\n")
    line = "filter tokyo.csv --model local-level --quantiles 0.1 --seed 1 --output"
    assert row(run(line, "out.csv").out, "2024-03-02")[0] == 2
    table = pd.read_csv("out.csv")
    assert list(table["local_time"]) == ["2024-03-01", "2024-03-02"]
    assert table["time"][0] == "2024-02-29 15:00:00+00:00"
    assert table["level_q0.1_mcse"].between(0, 0.2).all()
    run(line, "out.nc")
    assert list(smckit.read_data("out.nc").index.day) == [1, 2]


def test_diagnose(run):
    done = run("diagnose nile.csv --model NILE --seed 1 --output out.csv --plot out.png")
    expected = smckit.diagnose(NILE, smckit.read_data("nile.csv"), seed=1)
    assert row(done.out, "1970")[-1] == pytest.approx(expected["pit"][-1].item(), abs=0.001)
    assert f"uniformity {expected['uniformity_p_value'].item():.2g}" in done.out
    table = pd.read_csv("out.csv")
    assert list(table["predicted_q0.5"]) == pytest.approx(
        expected["predicted_quantiles"].sel(probability=0.5).values
    )
    assert "Series north" in run(SITES.replace("filter", "diagnose")).out


@pytest.mark.parametrize("command", ["filter", "smooth", "diagnose"])
@pytest.mark.parametrize("engine", ["numpy", "compiled"])
def test_the_engine_and_the_jobs_reach_the_library(run, monkeypatch, command, engine):
    def spy(model, data, **options):
        raise smckit.OptionError(f"{options['engine']} on {options['n_jobs']}")

    monkeypatch.setitem(vars(smckit), command, spy)
    assert (
        f"{engine} on 2" in run(f"{command} nile.csv --model NILE --jobs 2 --engine {engine}").err
    )


def test_the_heading_says_which_engine_ran(run):
    assert "compiled" in run("filter nile.csv --model NILE --engine compiled").out
    assert "compiled" in run("simulate --model ar1 --steps 3 --engine compiled").out
    assert "in NumPy" in run("filter nile.csv --model NILE --engine numpy").out

"""Clocks, tables of inputs, times and replicates, and the built-in epidemics."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import smckit

TANK = """\
from dataclasses import dataclass

import smckit
from smckit.distributions import Dirac, Normal


@dataclass(frozen=True)
class Tank(smckit.Model):
    clock = smckit.Clock(start=0, max_dt=1, ties=True)

    def initial(self, step):
        return Dirac(0.0)

    def transition(self, x, step):
        return Dirac(x + step.dt * step.inputs["flow"])

    def observation(self, x, step):
        return Normal(x, 1.0)
"""


@pytest.fixture(autouse=True)
def tank(folder):
    Path("tank.py").write_text(TANK)
    Path("flow.csv").write_text("t,flow,other\n0,0,1\n5,,1\n10,10,1\n")


def table(done):
    assert done.status == 0, done.err
    return pd.read_csv(io.StringIO(done.out))


@pytest.mark.parametrize(("kind", "levels"), [("linear", [1, 6, 6, 10]), ("previous", [0] * 4)])
def test_a_table_of_inputs_is_read_in_each_sub_step(run, kind, levels):
    Path("seen.csv").write_text("t,y\n2,1\n4,6\n4,6.5\n5,10\n")
    line = "filter seen.csv --model tank.py:Tank --input-table flow.csv --output - --interpolation"
    assert list(table(run(line, kind)).iloc[:, 1].round(9)) == levels


def test_a_forecast_reads_on_in_the_table(run):
    Path("seen.csv").write_text("t,y\n2,1\n4,6\n")
    line = "filter seen.csv --model tank.py:Tank --input-table flow.csv --output - --forecast"
    assert list(table(run(line, "2")).iloc[:, 1].round(9)) == [1, 6, 15, 28]
    assert "its table runs from 0 to 10" in run(line, "4").err


def test_each_series_may_have_its_own_table(run):
    Path("seen.csv").write_text("site,t,y\na,2,1\nb,2,1\na,3,1\n")
    line = "filter seen.csv --by site --model tank.py:Tank --output - --input-table"
    assert list(table(run(line, "flow.csv")).iloc[:, 2].round(9)) == [1, 3, 1]
    Path("own.csv").write_text("site,t,flow\na,0,1\na,9,1\nb,0,5\nb,9,5\n")
    assert list(table(run(line, "own.csv")).iloc[:, 2].round(9)) == [2, 3, 10]


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("1,2,5", [1, 2, 5]),
        ("7,14,...,30", [7, 14, 21, 28]),
        ("0.1,0.2,...,0.7", [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]),
        ("2024-01-01,2024-02-01,...,2024-04-01", [f"2024-0{k}-01" for k in (1, 2, 3, 4)]),
    ],
)
def test_simulate_at_given_times(run, text, times):
    assert list(table(run("simulate --model ar1 --output - --times", text))["time"]) == times


def test_simulate_at_a_files_times(run):
    assert list(table(run("simulate nile.csv --model ar1 --steps 2 --output -"))["time"]) == [
        1871,
        1872,
    ]


def test_replicates_can_be_read_back_as_a_panel(run):
    done = run("simulate --model sir --steps 5 --replicates 3 --seed 1 --output made.csv")
    assert "Replicate 0 of 3" in done.out
    panel = smckit.read_data("made.csv", by="replicate")
    expected = smckit.simulate("sir", 5, replicates=3, seed=1)["observation"]
    np.testing.assert_array_equal([each["observation"] for each in panel.values()], expected)


@pytest.mark.parametrize("model", ["sir", "seir"])
def test_an_epidemic_runs_from_any_file_of_counts(run, model):
    counts = [4, 9, 21, 60]
    results = []
    for times in (None, range(1, 5), range(4), pd.date_range("2020-03-01", periods=4)):
        frame = pd.DataFrame({"cases": counts}, times)
        frame.to_csv("counts.csv", index=times is not None, index_label="day")
        done = run("filter counts.csv --seed 1 --output out.nc --model", model)
        assert done.status == 0, done.err
        results.append(xr.load_dataset("out.nc")["log_likelihood"].item())
    assert len(set(results)) == 1


def test_smooth_leaves_the_method_to_the_library(run):
    Path("counts.csv").write_text("cases\n4\n9\n21\n")
    chosen = smckit.smooth("sir", [4, 9, 21], seed=1).attrs["method"]
    assert f"smooth by {chosen}" in run("smooth counts.csv --model sir --seed 1").out

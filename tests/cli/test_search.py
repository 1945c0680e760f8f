"""The commands maximize and profile."""

import re
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from scipy import optimize

import smckit
from tests import oracles
from tests.cli.test_commands import row

EXACT = "nile.csv --model NILE --method kalman --bounds noise_sd=20,400"


def height(noise_sd):
    flow = pd.read_csv("nile.csv")["volume"]
    known = {"level_sd": 38.3, "initial_mean": 1000, "initial_sd": 500}
    return oracles.local_level(flow, noise_sd=noise_sd, **known).log_likelihood


def peak():
    return optimize.minimize_scalar(lambda sd: -height(sd), bounds=(20, 400)).x


def test_the_maximum_is_printed_saved_and_ready_for_the_next_command(run):
    done = run(f"maximize {EXACT} --seed 1 --output best.nc --plot best.png")
    assert row(done.out, "noise_sd")[0] == pytest.approx(peak(), abs=0.3)
    assert "Converged" in done.out
    assert "particles" not in done.out
    assert done.status == 0, done.err
    spec = re.search(r'--model "(.*)"', done.out)[1]
    assert smckit.create("model", spec).noise_sd == pytest.approx(peak(), abs=0.3)
    run("filter nile.csv --model local-level --parameters best.nc --output out.nc")
    used = smckit.create("model", xr.load_dataset("out.nc").attrs["model"])
    assert used.noise_sd == xr.load_dataset("best.nc")["estimate"].item()


def test_the_profile_and_its_interval(run):
    done = run(f"profile {EXACT} --parameter noise_sd --level 0.9 --seed 1 --output curve.csv")
    assert " 0 particles" not in done.out
    ends = re.search(r"90% interval (\S+) to (\S+)", done.out).groups()
    assert [height(peak()) - height(float(end)) for end in ends] == pytest.approx([1.353] * 2, 0.1)
    run(f"profile {EXACT} --parameter noise_sd --values 90,100,...,160 --output curve.csv")
    curve = pd.read_csv("curve.csv", index_col="value")["log_likelihood"]
    assert list(curve.index) == list(range(90, 161, 10))
    assert curve[100] == pytest.approx(height(100))


def test_parameters_that_differ_among_the_series(run):
    flow = pd.read_csv("nile.csv")
    pd.concat([flow.assign(site="a"), flow[:50].assign(site="b")]).to_csv("two.csv", index=False)
    line = f"maximize {EXACT} --by site --per-series noise_sd --output".replace("nile", "two")
    assert row(run(line, "best.nc").out, "noise_sd[a]")[0] == pytest.approx(peak(), abs=0.5)
    run(line, "best.csv")
    assert list(pd.read_csv("best.csv")["parameter"]) == ["noise_sd[a]", "noise_sd[b]"]
    done = run("filter two.csv --by site --model NILE --parameters best.nc --forecast 1")
    assert done.status == 0, done.err


def test_a_resumed_command_keeps_its_seed(run):
    first = run(f"maximize {EXACT} --resume run.smckit")
    assert Path("run.smckit").exists()
    assert run(f"maximize {EXACT} --resume run.smckit").out == first.out
    assert run(f"maximize {EXACT} --resume run.smckit --seed 1").status == 1

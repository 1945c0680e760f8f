import os
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest
import xarray as xr

import smckit
from smckit.distributions import Uniform

NOISE = "fit nile.csv --model NILE --prior noise_sd=Uniform(50,300) --seed 3 --warmup 40 --draws 50"

# It leaves a file once it has been made so often that some draws must have come back.
SLOW = """\
import os
import time
from dataclasses import dataclass
from pathlib import Path

import smckit
from smckit.distributions import Normal


@dataclass(frozen=True)
class Slow(smckit.Model):
    size: float = 1.0

    def initial(self, step):
        time.sleep(0.005)
        with open("calls", "a") as file:
            print(os.getpid(), file=file)
        return Normal(0.0, self.size)

    def transition(self, x, step):
        return Normal(x, 1.0)

    def observation(self, x, step):
        return Normal(x, 100.0)
"""


def test_the_draws_are_the_librarys_and_the_summary_says_how_they_mixed(run):
    done = run(f"{NOISE} --output draws.nc --plot draws.png")
    saved = xr.load_dataset("draws.nc")
    options = {"priors": {"noise_sd": Uniform(50, 300)}, "seed": 3, "warmup": 40, "draws": 50}
    xr.testing.assert_equal(saved, smckit.fit(saved.model, smckit.read_data("nile.csv"), **options))
    assert done.status == 0
    assert (
        f"2 chains of 50 draws; moves accepted: {saved.acceptance_rate[0].item():.0%}" in done.out
    )
    assert f"{saved.n_particles} particles" in done.out
    assert "Engine: compiled" in done.out
    assert "warning: " in done.err
    assert "few effective draws" in done.err


def test_a_table_has_a_row_for_each_draw(run):
    done = run(f"{NOISE} --chains 1 --engine numpy --particles 20 --warmup 0 --output draws.csv")
    table = pd.read_csv("draws.csv")
    assert list(table) == ["chain", "draw", "noise_sd", "log_likelihood"]
    assert len(table) == 50
    assert "Engine: numpy" in done.out


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("--prior level=Gamma(2)", "Did you mean 'level_sd'"),
        ("--prior level_sd=Poisson(2)", "must be continuous"),
        ("--fitter pmh", "Did you mean 'pmmh'"),
    ],
)
def test_mistakes(run, more, words):
    done = run(f"{NOISE} {more}")
    assert done.status == 1
    assert words in done.err


@pytest.mark.skipif(os.name == "nt", reason="it signals a process group")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.slow
def test_a_signal_saves_the_draws_so_far_and_ends_the_workers(folder, number):
    (folder / "slow.py").write_text(SLOW)
    (calls := folder / "calls").touch()
    line = (
        "fit pushed.csv --column y --model slow.py:Slow --prior size=Gamma(2) --engine numpy "
        "--particles 10 --warmup 0 --draws 1000000 --jobs 2 --output draws.nc"
    )
    with subprocess.Popen(
        [sys.executable, "-m", "smckit", *line.split()],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            while len(calls.read_text().split()) < 150 and process.poll() is None:
                time.sleep(0.05)
            # A terminal signals the whole group, and a scheduler only the command.
            (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
            out, err = process.communicate(timeout=120)  # the pipes close when the workers end
        finally:
            process.kill()
    assert process.returncode == 128 + number, err
    assert "Traceback" not in err
    assert set(calls.read_text().split()) - {str(process.pid)}
    saved = xr.load_dataset("draws.nc")
    assert saved.attrs["interrupted"] == 1
    assert f"2 chains of {saved.sizes['draw']} draws" in out

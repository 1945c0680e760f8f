"""Mistakes give a few plain lines, and never cost a file."""

import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import smckit

FILTER = "filter nile.csv --model NILE"
FIT = "fit nile.csv --model ar1 --prior"


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("", 2, "COMMAND"),
        ("filter nile.csv", 2, "--model"),
        (f"{FILTER} --particels 5", 2, "Did you mean '--particles'"),
        (f"{FILTER} --particles 0", 2, "whole number from 1"),
        (f"{FILTER} --particles 1e15", 1, "memory"),
        (f"{FILTER} --quantiles 5,95", 2, "between 0 and 1"),
        (f"{FILTER} --column flow", 1, "nile.csv: There is no column 'flow'"),
        (f"{FILTER} --resampler sytematic", 1, "Did you mean 'systematic'"),
        ("filter absent.csv --model NILE", 1, "absent.csv: There is no such file"),
        ("filter nile.csv --model local-levl", 1, "Did you mean 'local-level'"),
        ("filter nile.csv --model absent.py:Drift", 1, "no model file absent.py"),
        ("filter nile.csv --model drift.py", 1, "as in 'drift.py:Drift'"),
        ("filter nile.csv --model drift.py:Drif", 1, "Did you mean 'Drift'"),
        ("filter nile.csv --model drift.py:Drift(noise=1)", 1, "Did you mean 'noise_sd'"),
        ("filter nile.csv --model drift.py:Drift", 1, "no input 'push'"),
        (
            "filter nile.csv --model drift.py:Broken",
            1,
            "drift.py, line 27: return Normal(x, 1 / 0)",
        ),
        ("filter pushed.csv --model NILE", 1, "taken to be y, push. Choose among them"),
        ("simulate --model NILE", 1, "--steps"),
        ("simulate --model NILE --steps 5 --input rain", 1, "give FILE too"),
        ("simulate nile.csv --model NILE --steps 101", 1, "only 100 rows"),
        ("simulate --model NILE --steps 5 --times 1,2", 1, "leave out FILE and --steps"),
        ("simulate --model NILE --times a,b", 1, "Write numbers or dates"),
        ("simulate --model NILE --times 2,1,...,9", 1, "must increase"),
        ("simulate --model NILE --times 1,2,...,1e12", 1, "at most"),
        (f"{FILTER} --parameters absent.nc", 1, "no such file"),
        (f"{FILTER} --parameters nile.csv", 1, "is not netCDF"),
        (f"{FILTER} --input-table absent.csv", 1, "absent.csv: There is no such file"),
        ("maximize nile.csv --model ar1 --bounds a=1", 1, "'a=LOW,HIGH'"),
        ("maximize nile.csv --model ar1 --bounds 0,1", 1, "Write a range as"),
        ("maximize nile.csv --model ar1 --bounds a=0,1 --resume r.nc --output r.nc", 1, "--resume"),
        (f"{FIT} Beta(2,2)", 1, "Write a prior as"),
        (f"{FIT} a=beta(2,2)", 1, "Did you mean 'Beta'"),
        (f"{FIT} a=Beta(2)", 1, "Beta needs a value for b"),
        (f"{FIT} a=Beta(-1,2)", 1, "The prior for 'a' is invalid"),
        (f"{FIT} a=Beta(2,2) --prior a=Beta(1,1)", 1, "two priors"),
        (f"{FIT} a=Beta(open('made','w'),2)", 1, "Cannot read the spec"),
    ],
)
def test_a_mistake_is_a_few_plain_lines(run, line, status, message):
    done = run(line)
    assert (done.status, done.out) == (status, "")
    assert done.err.startswith("smckit: error: ")
    assert message in done.err
    assert done.err.count("\n") <= 3
    assert not Path("made").exists()


def test_a_model_file_that_does_not_load(run):
    Path("bad.py").write_text("x = (\n")
    assert "not valid Python" in run("filter nile.csv --model bad.py:X").err
    Path("bad.py").write_text("\nimport nothing_of_this_name\n")
    assert "bad.py, line 2" in run("filter nile.csv --model bad.py:X").err
    with pytest.raises(ImportError):
        run("filter nile.csv --model bad.py:X --traceback")


def test_a_warning_is_one_line(run):
    Path("outlier.csv").write_text("y\n0\n0\n30\n0\n")
    done = run("filter outlier.csv --model local-level --seed 1")
    assert done.status == 0
    assert done.err.startswith("smckit: warning: ")
    assert done.err.count("\n") == 1
    assert "* too few particles" in done.out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--output out.txt", "must end in .nc or .csv"),
        ("--plot out.csv", "must end in .png"),
        ("--output absent/out.nc", "no folder"),
        ("--output folder.nc", "not an ordinary file"),
        ("--output ./nile.csv", "it is the input"),
        ("--output link.csv", "it is the input"),
        (f"--output {'a' * 300}.nc", "too long"),
    ],
    ids=lambda text: text[:25],
)
def test_a_bad_target_is_refused_before_the_run(run, monkeypatch, flags, message):
    Path("folder.nc").mkdir()
    Path("link.csv").symlink_to("nile.csv")
    monkeypatch.setitem(vars(smckit), "filter", None)
    assert message in run(f"{FILTER} {flags}").err


def test_redirected_input_is_not_overwritten(run, monkeypatch):
    with open("nile.csv") as file:
        monkeypatch.setattr("sys.stdin", file)
        assert "it is the input" in run("filter - --model NILE --output nile.csv").err


def test_a_plot_without_matplotlib_is_refused_before_the_run(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    done = run(f"{FILTER} --plot out.png")
    assert (done.status, done.out) == (1, "")
    assert "pip install matplotlib" in done.err


def test_a_failed_write_keeps_the_old_file_and_the_summary(run, folder, monkeypatch):
    def fill_the_disk(table, path, **options):
        path.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    Path("out.csv").write_text("old")
    before = set(folder.iterdir())
    monkeypatch.setattr(pd.DataFrame, "to_csv", fill_the_disk)
    done = run(f"{FILTER} --output out.csv")
    assert "Cannot write out.csv: No space left" in done.err
    assert "Log-likelihood" in done.out
    assert Path("out.csv").read_text() == "old"
    assert set(folder.iterdir()) == before


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_waits_until_the_result_is_saved(run, monkeypatch, number):
    write = pd.DataFrame.to_csv

    def signalled(table, *args, **options):
        signal.raise_signal(number)
        write(table, *args, **options)

    monkeypatch.setattr(pd.DataFrame, "to_csv", signalled)
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        done = run(f"{FILTER} --output out.csv")
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert (done.status, done.err.splitlines()[-1]) == (128 + number, "smckit: interrupted")
    assert len(pd.read_csv("out.csv")) == 100


def test_names_in_a_csv_stay_text(run):
    header = run("filter pushed.csv --input push --model drift.py:Formula --output -").out
    assert header.startswith("time,'=1+1_estimate,'=1+1_sd,")


def test_a_closed_pipe_is_quiet_and_the_files_are_written():
    reading, writing = os.pipe()
    os.close(reading)
    line = "-m smckit simulate --model ar1 --steps 3 --output out.csv"
    done = subprocess.run([sys.executable, *line.split()], stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")
    assert len(pd.read_csv("out.csv")) == 3


def test_help_and_version_import_nothing_heavy():
    code = (
        "import sys; from smckit._cli import main\n"
        "assert not any(map(main, [['--version'], ['--help'], ['fit', '--help']]))\n"
        "assert not {'numba', 'pandas', 'xarray', 'scipy', 'matplotlib'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.startswith(f"smckit {smckit.__version__}\nusage:")


def test_a_plot_is_written(run):
    assert "Wrote out.PNG" in run(f"{FILTER} --forecast 3 --plot out.PNG").out
    assert Path("out.PNG").read_bytes().startswith(b"\x89PNG")

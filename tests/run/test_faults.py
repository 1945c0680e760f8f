"""Errors in workers, killed workers, and Ctrl-C."""

import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pandas as pd
import psutil
import pytest
import xarray as xr

import smckit
from smckit.distributions import Normal, Uniform
from tests.sketches import Sketch

DATA = pd.Series(np.zeros(9), range(2001, 2010))
IN_THREE = {"method": "segmented(segments=3, start='prior')", "seed": 1, "n_jobs": 2}


def at_2005(action):
    """A model that calls ``action`` on seeing that year."""

    def observation(x, step):
        if step.time == 2005:
            action()
        return Normal(x, 1.0)

    return Sketch(observation=observation)


def killer(log, times):
    """Kills the worker that calls it, the first few ``times``."""
    parent = os.getpid()
    log.write_text("")

    def kill():
        if os.getpid() != parent and len(log.read_text()) < times:
            log.write_text(log.read_text() + "x")
            os.kill(os.getpid(), signal.SIGKILL)

    return kill


def test_an_error_names_its_segment_and_time():
    with pytest.raises(ZeroDivisionError, match=r"(?s)time 2005.*segment 1 \(time 2004 to 2006\)"):
        smckit.smooth(at_2005(lambda: 1 / 0), DATA, **IN_THREE)


def test_a_filter_error_comes_back_whole():
    model = Sketch(observation=lambda x, step: Uniform(x - 1, x + 1))
    with pytest.raises(smckit.FilterError, match="segment 1") as caught:
        smckit.smooth(model, DATA.mask(DATA.index == 2005, 500), **IN_THREE)
    assert (caught.value.index, caught.value.time) == (4, 2005)


def test_an_error_that_cannot_be_pickled_still_arrives():
    class Awkward(Exception):
        def __init__(self, *, gauge):
            super().__init__(f"the {gauge} broke")

    def fail():
        raise Awkward(gauge="gauge")

    with pytest.raises(smckit.SmcError, match=r"the gauge broke.*time 2005.*segment 1"):
        smckit.smooth(at_2005(fail), DATA, **IN_THREE)


def test_a_model_that_cannot_be_sent_gets_advice():
    with pytest.raises(smckit.OptionError, match=r"lock.*n_jobs=1"):
        smckit.smooth(Sketch(lock=threading.Lock()), DATA, **IN_THREE)


def test_a_cells_error_names_the_cell_and_time():
    over = {"model": {"sound": Sketch(), "faulty": at_2005(lambda: 1 / 0)}}
    with pytest.warns(RuntimeWarning, match=r"model=faulty.*ZeroDivisionError.*time 2005"):
        result = smckit.sweep(smckit.filter, None, DATA, over=over, n_jobs=2)
    assert result.failed.values.tolist() == [[False], [True]]


def test_work_lost_with_a_worker_is_run_again(tmp_path):
    model = at_2005(killer(tmp_path / "log", times=1))
    result = smckit.smooth(model, DATA, **IN_THREE)
    assert (tmp_path / "log").read_text() == "x"
    xr.testing.assert_identical(result, smckit.smooth(model, DATA, **IN_THREE | {"n_jobs": 1}))


def test_a_cell_that_always_kills_its_worker_costs_no_other(tmp_path):
    over = {"model": {"sound": Sketch(), "deadly": at_2005(killer(tmp_path / "log", times=9))}}
    with pytest.warns(RuntimeWarning, match="model=deadly.*died twice"):
        result = smckit.sweep(smckit.filter, None, DATA, over=over, seed=1, n_jobs=2)
    assert (tmp_path / "log").read_text() == "xx"
    alone = smckit.sweep(smckit.filter, None, DATA, over=over, seed=1)
    np.testing.assert_array_equal(result.estimate[0], alone.estimate[0])


INTERRUPTED = """
import os, sys, time, smckit

def endless(model, data, seed):
    open(f"{os.getpid()}.busy", "w").close()
    while True:
        time.sleep(0.01)

try:
    smckit.sweep(endless, "ar1", [1], replicates=4, n_jobs=2)
except KeyboardInterrupt:
    print("interrupted", flush=True)
    sys.stdin.read()  # lives on, as a notebook does
"""


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_ctrl_c_leaves_no_worker_busy(tmp_path):
    # A shell starts background jobs with SIGINT ignored, which the script would inherit.
    listen = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command = [sys.executable, "-c", listen + INTERRUPTED]
    with subprocess.Popen(command, cwd=tmp_path, **pipes) as script:
        wait_until(lambda: len(list(tmp_path.glob("*.busy"))) == 2)
        script.send_signal(signal.SIGINT)
        assert script.stdout.readline() == "interrupted\n"
        workers = [int(path.stem) for path in tmp_path.glob("*.busy")]
        wait_until(lambda: not any(map(psutil.pid_exists, workers)))
        assert script.poll() is None

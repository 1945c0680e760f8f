"""Timing, peers and reporting, shared by the benchmark's sections."""

import contextlib
import json
import os
import pickle
import platform
import re
import subprocess
import sys
import time
import venv
from dataclasses import dataclass
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
REQUIREMENTS = {
    "particles": ["particles==0.4"],
    "cuthbert": ["cuthbert==0.1.1", "jax"],
    "pypomp": ["pypomp==1.1.*"],
    "smcx": ["smcx==2.1.*"],
}


@dataclass
class Figure:
    """One measured value, with the limits that it should lie within."""

    label: str
    value: float
    unit: str = ""
    least: float = -np.inf
    most: float = np.inf
    detail: str = ""

    @property
    def met(self):
        return self.least <= self.value <= self.most

    def __str__(self):
        limits = [f">= {self.least:g}"] * (self.least > -np.inf) + [f"<= {self.most:g}"] * (
            self.most < np.inf
        )
        verdict = f"{'ok' if self.met else 'MISSED'} ({', '.join(limits)})" if limits else ""
        value = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}"
        return f"{self.label:62} {value:>7} {self.unit:5} {verdict:22} {self.detail}".rstrip()


def hardware():
    import numba

    info = Path("/proc/cpuinfo").read_text() if sys.platform == "linux" else ""
    name = re.search(r"model name\s*: (.*)", info)
    return (
        f"{name[1] if name else platform.processor()}{', AVX-512' * ('avx512f' in info)}, "
        f"{os.cpu_count()} cores; Python {platform.python_version()}, NumPy {np.__version__}, "
        f"numba {numba.__version__}"
    )


@contextlib.contextmanager
def cores(count):
    """Keep this process, and those that it starts, on ``count`` cores, where the system can."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[-count:])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def timed(function, *args, **options):
    """A function that makes this call and returns the seconds that it took."""

    def run():
        start = time.perf_counter()
        function(*args, **options)
        return time.perf_counter() - start

    return run


def race(runners, rounds=5):
    """Each runner's best time. They take turns, so that drift in the machine hits all alike."""
    for runner in runners.values():
        runner()  # compile, and warm the caches
    times = [{name: runner() for name, runner in runners.items()} for _ in range(rounds)]
    return {name: min(row[name] for row in times) for name in runners}


def peak_megabytes(code):
    """How far the peak resident memory rises while ``code`` runs in a fresh process.

    The part of ``code`` before a line ``# measure`` is set-up, and is not counted.
    """
    setup, _, work = code.rpartition("# measure")
    peak = "resource.getrusage(resource.RUSAGE_SELF).ru_maxrss"
    script = f"import resource\n{setup}\nbefore = {peak}\n{work}\nprint({peak} - before)"
    # A shell in between keeps the child from inheriting this process's peak.
    command = ["sh", "-c", '"$0" -W ignore -c "$1"; exit $?', sys.executable, script]
    printed = subprocess.run(command, cwd=HERE, capture_output=True, text=True, check=True).stdout
    return int(printed) / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def first_call(cache, model, data, inputs=None):
    """The seconds that a new process spends on a model's first likelihood, with 200 particles.

    Its machine code is kept in the folder ``cache``. Imports and numba's kernels are not counted.
    """
    job = pickle.dumps(sys.path) + pickle.dumps((model, data, inputs))
    command = [sys.executable, "-W", "ignore", HERE / "first_call.py", cache]
    return float(subprocess.run(command, input=job, stdout=subprocess.PIPE, check=True).stdout)


@contextlib.contextmanager
def peer(name, script):
    """Start peers/``script`` in the peer's environment, and give a function that calls into it."""
    home = HERE / ".peers" / name
    python = home / ("Scripts" if os.name == "nt" else "bin") / "python"
    if not (home / "ready").exists():
        venv.create(home, with_pip=True, clear=True)
        subprocess.run([python, "-m", "pip", "install", "-q", *REQUIREMENTS[name]], check=True)
        (home / "ready").touch()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([python, HERE / "peers" / script], **pipes) as process:

        def call(function, **options):
            print(
                json.dumps([function, options], default=np.ndarray.tolist),
                file=process.stdin,
                flush=True,
            )
            return json.loads(process.stdout.readline())

        yield call

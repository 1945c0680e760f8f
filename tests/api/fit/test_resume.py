"""``resume=``: the same call goes on to the same bits, and no other call does."""

import contextlib
import dataclasses
import shutil
import signal
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import smckit
from smckit._api._resume import Journal, _identity
from smckit._plugins._registry import _registry
from smckit.distributions import Beta, Normal
from smckit.extend import Draws

ROOT = Path(__file__).parents[3]
Y = pd.Series([0.3, 1.2, 0.8, -0.4, 0.9, 1.5], pd.date_range("2024-01-01", periods=6))
BOX = {"bounds": {"a": (-0.9, 0.9), "noise_sd": (0.3, 2)}, "fitter": "if2(iterations=4)"}
CALLS = {
    "fit": {"priors": {"a": Beta(2, 2)}, "draws": 30, "warmup": 30},
    "maximize": BOX | {"starts": 2},
    "profile": BOX | {"parameter": "a", "values": [-0.5, 0, 0.5]},
    "sweep": {"function": smckit.filter, "over": {"a": [0.1, 0.5, 2]}, "replicates": 2},
}


def call(name, **changes):
    options = {"model": "ar1", "data": Y, "n_particles": 40, "seed": 1, "engine": "numpy"}
    return getattr(smckit, name)(**options | CALLS[name] | changes)


@contextlib.contextmanager
def states(stop_after=None):
    """Lists the states that are kept, and presses Ctrl-C after so many."""
    kept, keep = [], Journal.keep

    def counted(self, state):
        keep(self, state)
        kept.append(state)
        if len(kept) == stop_after:
            raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Journal, "keep", counted)
        yield kept


@pytest.mark.filterwarnings("ignore:2 of 6 runs failed")
@pytest.mark.parametrize("name", CALLS)
def test_an_interrupted_call_goes_on_to_the_same_bits(name, tmp_path):
    path = tmp_path / "run.smckit"
    with states(stop_after=2), contextlib.suppress(KeyboardInterrupt):
        call(name, seed=None, resume=path)
    with states() as later:
        resumed = call(name, seed=None, resume=path, progress=False)
    with states() as none:
        again = call(name, seed=resumed.attrs["seed"], resume=str(path))
    assert later
    assert not none
    xr.testing.assert_identical(resumed, again)
    xr.testing.assert_identical(resumed, call(name, seed=resumed.attrs["seed"]))
    assert {Path(n).suffix for n in zipfile.ZipFile(path).namelist()} <= {".json", ".npy"}


@pytest.mark.parametrize(("name", "after"), [("maximize", 3), ("profile", 35), ("sweep", 2)])
def test_ctrl_c_returns_the_work_so_far(name, after, tmp_path):
    with states(after), pytest.warns(smckit.ReliabilityWarning, match="interrupted.*goes on from"):
        part = call(
            name,
            resume=tmp_path / "run.smckit",
            **{"values": [-0.5, 0, 0.1, 0.2]} if name == "profile" else {},
        )
    assert part.attrs["interrupted"] == 1
    assert np.isfinite(part.estimate).any()
    assert name != "sweep" or part.failed.sum() == 4


@dataclasses.dataclass(frozen=True)
class Steps(smckit.Model):
    a: float = 0.0
    late = 1.0  # no parameter, so that only its behaviour shows a change

    def initial(self, step):
        return Normal(0.0, 1.0)

    @smckit.simulator
    def transition(self, x, step, rng):
        return x + self.a * rng.normal(0.0, self.late if step.index == 4 else 1.0)

    def observation(self, x, step):
        return Normal(x, 1.0)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"seed": 2}, "seed was 1, and is now 2"),
        ({"data": Y + (Y > 1.4) * 1e-9}, "the data is not the same"),
        ({"data": Y.shift(1, "D")}, "the data is not the same"),
        ({"inputs": {"u": Y}}, "the data is not the same"),
        ({"model": "ar1(state_sd=2)"}, "model was ar1"),
        ({"priors": {"a": Beta(2, 3)}}, "priors was"),
        ({"draws": 3}, "draws was 2"),
        ({"n_particles": None}, "n_particles was 40"),
        ({"resampler": "stratified"}, "resampler was"),
    ],
)
def test_a_different_call_is_refused(changes, words, tmp_path):
    options = {"resume": (path := tmp_path / "run.smckit"), "draws": 2, "warmup": 0}
    call("fit", **options)
    before = path.read_bytes()
    with pytest.raises(smckit.OptionError, match=f"another call: {words}"):
        call("fit", **options | changes)
    with pytest.raises(smckit.OptionError, match="written by fit, not maximize"):
        call("maximize", resume=path)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("name", "options"), [("fit", {"draws": 2, "warmup": 0}), ("sweep", {"over": {"a": [0, 1]}})]
)
def test_so_is_a_simulator_that_has_changed_on_one_row(name, options, tmp_path, monkeypatch):
    call(name, model=Steps(), resume=tmp_path / "run.smckit", **options)
    monkeypatch.setattr(Steps, "late", 1.01)
    with pytest.raises(smckit.OptionError, match="behaves differently"):
        call(name, model=Steps(), resume=tmp_path / "run.smckit", **options)


def test_a_file_of_another_kind_is_left_alone_and_a_bad_path_shows_at_once(tmp_path):
    (path := tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(smckit.DataError, match="not an smckit progress file"):
        call("fit", resume=path)
    assert path.read_text() == "mine"
    with pytest.raises(smckit.DataError, match="Cannot save progress"):
        call("fit", resume=tmp_path / "absent" / "run.smckit", draws=10**6)


def test_a_users_function_that_takes_resume_is_given_it(tmp_path):
    def own(model, data, seed, resume):
        return xr.Dataset(attrs={"given": resume})

    assert smckit.sweep(own, "ar1", Y, resume=str(tmp_path / "x")).given == str(tmp_path / "x")
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("ignore:2 of 6 runs failed")
@pytest.mark.parametrize("name", CALLS)
def test_a_stored_file_of_format_1_goes_on(name, tmp_path):
    shutil.copy(
        ROOT / "tests/stored/progress-1" / f"{name}.smckit", path := tmp_path / "run.smckit"
    )
    result = call(name, seed=None, resume=path)
    assert (result.attrs["seed"], result.attrs.get("interrupted", 0)) == ("1", 0)
    assert np.isfinite(result["a" if name == "fit" else "estimate"]).any()


@dataclasses.dataclass(frozen=True)
class Early:
    size: int = 3

    def sample(self, posterior):
        posterior.report(0.5, posterior.saved or {"old": 1})
        return Draws(np.zeros((posterior.chains, posterior.draws, 1)))

    def maximize(self, search, climb):
        climb.state["old"] = 1
        climb.progress += 0.25


@dataclasses.dataclass(frozen=True)
class Later:
    """The same fitter in a later version, with another option and another state."""

    added: float = 0.5
    size: int = 3

    def sample(self, posterior):
        posterior.report(0.5, {"new": posterior.saved["new"]})

    def maximize(self, search, climb):
        climb.state["new"] = climb.state["new"] if climb.progress else 1
        climb.progress += 0.25


@contextlib.contextmanager
def release(fitter):
    class Plugin:
        @smckit.hookimpl
        def smckit_fitters(self):
            return {"changing": fitter}

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_registry(), "entries", list(_registry().entries))
        patch.setattr(_identity, "__version__", fitter.__name__)
        smckit.register(Plugin())
        yield


@pytest.mark.parametrize("name", ["maximize", "sweep"])
def test_a_later_version_may_give_a_fitter_new_options_and_a_new_state(name, tmp_path):
    options = {"resume": tmp_path / "run.smckit", "bounds": {"a": (-0.9, 0.9)}, "starts": 1}
    if name == "sweep":
        options |= {"function": smckit.maximize, "over": {}, "replicates": 1}
    with release(Early), states(stop_after=2 if name == "maximize" else None):
        call(name, fitter=Early(size=4), **options)
    with release(Later):
        with pytest.raises(smckit.OptionError, match="fitter was"):
            call(name, fitter=Later(size=4, added=1), **options)
        with pytest.warns(smckit.ReliabilityWarning, match="other versions"):
            result = call(name, fitter=Later(size=4), **options)
    assert np.isfinite(result.start_log_likelihood).all()


def test_draws_that_a_later_version_cannot_read_are_left_as_they_are(tmp_path):
    with release(Early):
        call("fit", fitter=Early(), resume=(path := tmp_path / "run.smckit"))
    before = path.read_bytes()
    with release(Later), pytest.raises(smckit.DataError, match="finish the run with that version"):
        call("fit", fitter=Later(), resume=path)
    assert path.read_bytes() == before


LONG = {"fit": {"draws": 4000}, "maximize": {"fitter": "if2(iterations=1000)"}}
SCRIPT = """
import sys
from tests.api.fit.test_resume import LONG, call
print(call(sys.argv[1], resume=sys.argv[2], **LONG[sys.argv[1]]).attrs["interrupted"])
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it sends signals")
@pytest.mark.parametrize(
    ("name", "sent"), [("fit", "SIGKILL"), ("maximize", "SIGKILL"), ("maximize", "SIGTERM")]
)
def test_a_killed_process_loses_little_and_changes_nothing(name, sent, tmp_path):
    path = tmp_path / "run.smckit"
    command = [sys.executable, "-W", "ignore", "-c", SCRIPT, name, path]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True) as process:
        sizes = set()
        while len(sizes) < 2 and process.poll() is None:  # the first holds no work yet
            sizes |= {path.stat().st_size} if path.exists() else set()
            time.sleep(0.01)
        process.send_signal(getattr(signal, sent))
        assert process.communicate()[0].strip() == ("1" if sent == "SIGTERM" else "")
    with states() as later:
        resumed = call(name, resume=path, **LONG[name])
    assert later
    xr.testing.assert_identical(resumed, call(name, **LONG[name]))

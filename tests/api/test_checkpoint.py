import io
import json
import subprocess
import sys
import zipfile
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from xarray.testing import assert_identical

import smckit
from smckit.distributions import Normal
from tests.built_ins import filter_options
from tests.feeds import INDEXES, RW, SENSORS, Counting, CountingWithState, Pushed, observations

OPTIONS = filter_options()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "filter.smckit"


def saved(path, model=RW, rows=(1.0, 2.0, 3.0), inputs=None, **options):
    online = smckit.Filter(model, **{"n_particles": 100, "seed": 1, **options})
    online.update(rows, inputs)
    online.save(path)
    return online


def rewrite(path, change):
    """Put ``change(name, content)`` in place of each member, with the right checksums."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, change(name, content))


@pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
def test_resuming_equals_an_unbroken_run(options, path):
    y = observations(options["model"], 24)
    unbroken = saved(path, rows=y[:4], quantiles=[0.2], **options)
    for rows in y[4:13], y[13:]:
        resumed = smckit.Filter.load(path, options["model"])
        assert_identical(resumed.forecast(1), unbroken.forecast(1))
        assert_identical(resumed.update(rows), unbroken.update(rows))
        resumed.save(path)
    np.testing.assert_array_equal(resumed.particles, unbroken.particles)


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_times_and_the_previous_row_are_kept(index, path):
    y, push = pd.Series([1.0, 2, 1, 2, 4, 3], index), {"push": [0, 1, -1]}
    unbroken = saved(path, Pushed(), y.iloc[:3], push)
    resumed = smckit.Filter.load(path, Pushed())
    assert (resumed.n_steps, resumed.time) == (3, unbroken.time)
    assert_identical(resumed.forecast(3, push), unbroken.forecast(3, push))
    assert_identical(resumed.update(y.iloc[3:], push), unbroken.update(y.iloc[3:], push))


def test_columns_are_kept(path):
    unbroken = saved(path, SENSORS, pd.DataFrame({"a": [1.0], "b": [np.nan]}))
    assert_identical(smckit.Filter.load(path, SENSORS).update([1, 2]), unbroken.update([1, 2]))


def test_a_filter_with_no_rows_no_seed_and_no_error_bars(path):
    unbroken = smckit.Filter(RW, variance=None)
    unbroken.save(path)
    assert_identical(smckit.Filter.load(str(path), RW).update([1, 2]), unbroken.update([1, 2]))


def test_islands_of_random_size(path):
    options = {"interaction": "islands(n=4)", "resampler": "residual-bernoulli"}
    y = observations(RW, 12)
    unbroken = saved(path, RW, y[:4], variance="sample-splitting", **options)
    assert_identical(smckit.Filter.load(path, RW).update(y[4:]), unbroken.update(y[4:]))


def test_what_a_filter_holds_does_not_grow_with_the_rows(path):
    sizes = [saved(path, "ar1", np.sin(np.arange(n))) and path.stat().st_size for n in (200, 2000)]
    assert sizes[1] < 1.1 * sizes[0]


def test_functions_are_passed_again(path):
    quantities = {"square": lambda x, step: x**2}
    unbroken = saved(path, quantities=quantities)
    with pytest.raises(smckit.OptionError, match=r"square.*quantities="):
        smckit.Filter.load(path, RW)
    resumed = smckit.Filter.load(path, RW, quantities=quantities)
    assert_identical(resumed.update(4), unbroken.update(4))


def test_a_plugins_state_is_kept(path):
    unbroken = saved(path, interaction=CountingWithState())
    with pytest.raises(smckit.OptionError, match="interaction="):
        smckit.Filter.load(path, RW)
    resumed = smckit.Filter.load(path, RW, interaction=CountingWithState())
    assert_identical(resumed.update([4, 5, 6]), unbroken.update([4, 5, 6]))


def test_a_plugin_whose_state_cannot_be_kept_is_refused(path):
    class Odd(CountingWithState):
        def get_state(self):
            return {"calls": self.calls, "more": {1, 2}}

    for plugin, message in [(Counting(), "Counting.*get_state"), (Odd(), "holds a set")]:
        with pytest.raises(smckit.PluginError, match=message):
            saved(path, interaction=plugin)
    assert not list(path.parent.iterdir())


@pytest.mark.parametrize(
    ("model", "message"),
    [("ar1", "local-level, not ar1"), (RW.replace("noise_sd=1", "noise_sd=2"), "noise_sd was 1")],
)
def test_a_different_model_is_refused(model, message, path):
    saved(path)
    with pytest.raises(smckit.ModelError, match=message):
        smckit.Filter.load(path, model)


def test_the_same_model_may_be_spelt_another_way(path):
    unbroken = saved(path)
    model = smckit.create("model", RW, level_sd=1.0)
    assert_identical(smckit.Filter.load(path, model).update(4), unbroken.update(4))


@pytest.mark.parametrize("method", ["transition", "observation"])
def test_a_model_whose_code_changed_is_refused(method, path, monkeypatch):
    saved(path, Pushed(), [1.0, np.nan], {"push": [0, 1]})
    monkeypatch.setattr(Pushed, method, lambda self, x, step: Normal(x, 3.0))
    with pytest.raises(smckit.ModelError, match=f"Pushed.{method}"):
        smckit.Filter.load(path, Pushed())


def test_a_model_with_a_simulator_and_arrays(path):
    @dataclass
    class Shuffle:
        x: np.ndarray

        def sample(self, rng, n):
            return self.x + rng.integers(-1, 2, n)

    @dataclass
    class Walk(smckit.Model):
        scales: np.ndarray

        def initial(self, step):
            return Shuffle(0)

        def transition(self, x, step):
            return Shuffle(x)

        def observation(self, x, step):
            return Normal(x, self.scales[step.index])

    unbroken = saved(path, Walk(np.ones(2000)))
    resumed = smckit.Filter.load(path, Walk(np.ones(2000)))
    assert_identical(resumed.update(4), unbroken.update(4))
    with pytest.raises(smckit.ModelError, match="scales"):
        smckit.Filter.load(path, Walk(np.where(np.arange(2000) == 1000, 2.0, 1.0)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_particles": 5}, "n_particles=100"),
        ({"seed": 2}, "seed=1"),
        ({"resampler": "residual"}, "systematic, not residual"),
        ({"interaction": "adaptive(ess=0.9)"}, "ess was 0.5"),
        ({"variance": None}, "alvar, not None"),
        ({"quantitys": {}}, "Did you mean 'quantities'"),
    ],
)
def test_options_cannot_change(options, message, path):
    saved(path)
    with pytest.raises(smckit.OptionError, match=message):
        smckit.Filter.load(path, RW, **options)


def test_damage_is_refused_or_harmless(path):
    expected, whole = saved(path).update(4), path.read_bytes()
    refused = 0
    for place in np.random.default_rng(1).integers(len(whole), size=150):
        path.write_bytes(whole[:place])
        with pytest.raises(smckit.DataError, match="damaged"):
            smckit.Filter.load(path, RW)
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 4]) + whole[place + 1 :])
        try:
            assert_identical(smckit.Filter.load(path, RW).update(4), expected)
        except smckit.DataError:
            refused += 1
    assert refused > 100


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda manifest: manifest.update(format_version=99), "format 99.*Upgrade"),
        (lambda manifest: manifest.update(format="other"), "not an smckit checkpoint"),
        (lambda manifest: manifest.pop("parts"), "damaged"),
        (lambda manifest: manifest.update(state={"dict": []}), "damaged"),
    ],
)
def test_another_format_is_refused(change, message, path):
    def edit(name, content):
        if name != "manifest.json":
            return content
        change(manifest := json.loads(content))
        return json.dumps(manifest)

    saved(path)
    rewrite(path, edit)
    with pytest.raises(smckit.DataError, match=message):
        smckit.Filter.load(path, RW)


def test_a_pickle_is_never_loaded(path):
    saved(path)
    np.save(pickled := io.BytesIO(), np.array([{}]), allow_pickle=True)
    rewrite(path, lambda name, content: pickled.getvalue() if name == "0.npy" else content)
    with pytest.raises(smckit.DataError, match=r"damaged.*pickle"):
        smckit.Filter.load(path, RW)


def test_missing_files_and_folders_are_named(path):
    with pytest.raises(smckit.DataError, match=path.name):
        smckit.Filter.load(path, RW)
    with pytest.raises(FileNotFoundError, match=r"nowhere.x\.smckit"):
        saved(path.parent / "nowhere" / "x.smckit")


def test_a_full_disk_keeps_the_previous_checkpoint(path, monkeypatch):
    def full(*args, **options):
        raise OSError(28, "No space left on device")

    online, before = saved(path), path.read_bytes()
    online.update(4)
    monkeypatch.setattr(np, "save", full)
    with pytest.raises(OSError, match="No space"):
        online.save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_a_kill_during_save_keeps_the_previous_checkpoint(path):
    script = f"""
import os, sys, numpy, smckit
online = smckit.Filter.load(sys.argv[1], {RW!r})
online.update([4.0, 5.0])
online.save(sys.argv[1])
online.update(6.0)
numpy.save = lambda *args, **options: os._exit(9)
online.save(sys.argv[1])
"""
    unbroken = saved(path)
    unbroken.update([4.0, 5.0])
    assert subprocess.run([sys.executable, "-c", script, path]).returncode == 9
    assert_identical(smckit.Filter.load(path, RW).update([6, 7]), unbroken.update([6, 7]))

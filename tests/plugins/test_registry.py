import subprocess
import sys
from dataclasses import dataclass
from types import SimpleNamespace

import pytest

import smckit
from smckit._plugins import _registry

BUILT_IN = {
    "model": "local-level ar1 linear-gaussian integrated-random-walk stochastic-volatility "
    "mean-shift bearings-only growth poisson-ar hmm",
    "proposal": "bootstrap optimal fully-adapted bearings-first-step",
    "interaction": "adaptive simple random greedy always never every cv islands ring",
    "resampler": "systematic stratified multinomial residual residual-bernoulli",
    "variance": "alvar chan-lai fixed-lag sample-splitting gilks-berzuini",
    "smoother": "segmented two-filter ffbsi path fixed-lag",
}

PACKAGE = """
import smckit

class Scheme:
    def resample(self, weights, n, rng):
        return rng.choice(weights.size, n, p=weights)

@smckit.hookimpl
def smckit_resamplers():
    return {%r: Scheme}
"""


@pytest.fixture(autouse=True)
def fresh_registry():
    _registry._installed.cache_clear()
    yield
    _registry._installed.cache_clear()


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Put a one-module distribution on the path, as pip would."""
    names = []

    def install(name, source):
        (tmp_path / f"{name}.py").write_text(source)
        (info := tmp_path / f"{name}-1.0.dist-info").mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text(f"[smckit]\nstandard = {name}\n")
        monkeypatch.syspath_prepend(tmp_path)
        names.append(name)

    yield install
    for name in names:
        sys.modules.pop(name, None)


@dataclass
class Tilted:
    tilt: float
    power: int = 1

    def resample(self, weights, n, rng):
        return rng.choice(weights.size, n, p=weights)


def offering(offer, hook="smckit_resamplers"):
    return SimpleNamespace(**{hook: smckit.hookimpl(lambda: offer)})


@pytest.mark.parametrize("kind", BUILT_IN)
def test_the_built_in_names(kind):
    assert set(BUILT_IN[kind].split()) <= set(smckit.available(kind))


def test_a_registered_plugin_is_used_by_name():
    smckit.register(plugin := offering({"tilted": Tilted}))
    smckit.register(plugin)
    assert smckit.available("resampler").count("tilted") == 1
    assert smckit.create("resampler", "tilted(tilt=1, power=2)", power=3) == Tilted(1, 3)
    result = smckit.filter("ar1", [1, 2], interaction="always", resampler=Tilted(2))
    assert result.attrs["resampler"] == "tilted(tilt=2, power=1)"


@pytest.mark.parametrize(
    ("kind", "spec", "message"),
    [
        ("resamplers", "tilted", "no kind.*Did you mean 'resampler'"),
        ("resampler", "tiltd", "Did you mean 'tilted'.*systematic"),
        ("resampler", "tilted(tlt=1)", "no option 'tlt'. Did you mean 'tilt'"),
        ("resampler", "tilted", "needs a value for tilt"),
        ("resampler", Tilted(1), "is a string"),
    ],
)
def test_mistakes_list_the_right_names(kind, spec, message):
    smckit.register(offering({"tilted": Tilted}))
    with pytest.raises(smckit.OptionError, match=message):
        smckit.create(kind, spec)


@pytest.mark.parametrize(
    ("resampler", "message"), [(Tilted, r"instance.*Tilted\(\)"), (object(), "`resample`")]
)
def test_an_object_must_follow_its_protocol(resampler, message):
    with pytest.raises(smckit.OptionError, match=message):
        smckit.Filter("ar1", resampler=resampler)


@pytest.mark.parametrize(
    ("plugin", "message"),
    [
        (offering({"tilted": Tilted}, "smckit_resampler"), "The hooks are.*smckit_resamplers"),
        (SimpleNamespace(smckit_resamplers=lambda: {"tilted": Tilted}), "hookimpl"),
        (offering([Tilted]), "mapping from name to class"),
        (offering({"tilted": Tilted(1)}), "mapping from name to class"),
        (offering({"tilted": Tilted, "my scheme": Tilted}), "'my scheme'"),
        (SimpleNamespace(smckit_models=smckit.hookimpl(lambda: 1 / 0)), "ZeroDivisionError"),
    ],
)
def test_a_faulty_plugin_is_refused_whole(plugin, message):
    with pytest.raises(smckit.PluginError, match=message):
        smckit.register(plugin)
    assert "tilted" not in smckit.available("resampler")


def test_a_notebook_cell_can_be_run_again():
    for _ in range(2):
        cell = {"__name__": "__main__"}
        exec(PACKAGE % "mine" + "class Plugin: hook = None", cell)
        cell["Plugin"].smckit_resamplers = staticmethod(cell["smckit_resamplers"])
        smckit.register(cell["Plugin"]())
    assert type(smckit.create("resampler", "mine")) is cell["Scheme"]


@pytest.mark.parametrize("source", ["import no_such_module", "raise SystemExit('no_such_module')"])
def test_a_package_that_fails_to_load_is_reported_and_the_others_work(source, install):
    install("broken", source)
    install("sound", PACKAGE % "mine")
    with pytest.warns(UserWarning, match="broken.*no_such_module"):
        assert {"mine", "systematic"} <= set(smckit.available("resampler"))
    with pytest.raises(smckit.OptionError, match=r"no resampler 'theirs'.*broken.*no_such_module"):
        smckit.create("resampler", "theirs")


def test_a_package_with_no_marked_hook_is_reported(install):
    install("unmarked", PACKAGE.replace("@smckit.hookimpl", "") % "mine")
    with pytest.warns(UserWarning, match="unmarked.*hookimpl"):
        smckit.available("resampler")


def test_a_package_may_use_the_registry_as_it_loads(install):
    install("eager", PACKAGE % "mine" + "BASE = smckit.create('resampler', 'systematic')")
    assert "mine" in smckit.available("resampler")
    assert not _registry.failures()


def test_such_a_package_may_be_imported_first(install):
    install("eager", "import smckit\nsmckit.create('resampler', 'systematic')" + PACKAGE % "mine")
    __import__("eager")
    assert "mine" in smckit.available("resampler")
    assert not _registry.failures()


def test_a_clash_names_both_owners_when_the_name_is_used(install):
    install("rival", PACKAGE % "residual")
    smckit.create("resampler", "systematic")
    with pytest.raises(smckit.PluginError, match=r"(?=.*rival)(?=.*smckit-filters)"):
        smckit.create("resampler", "residual")


def test_a_plugin_registered_in_a_script_reaches_workers(tmp_path):
    script = """
import sys
smckit.register(sys.modules[__name__])
options = {"resampler": "mine", "interaction": "always", "seed": 1, "replicates": 2}
one, two = (
    smckit.sweep(smckit.log_likelihood, "ar1", [1, 2, 3], n_jobs=n, **options) for n in (1, 2)
)
assert one.identical(two) and not two.failed.any()
"""
    (tmp_path / "script.py").write_text(PACKAGE % "mine" + script)
    subprocess.run([sys.executable, tmp_path / "script.py"], check=True)


def test_a_name_that_a_package_has_not_reserved_yields_to_an_outsiders(install):
    install("lenient", PACKAGE % "tilted" + "SMCKIT_RESERVED = {}")
    theirs = smckit.create("resampler", "tilted")
    smckit.register(offering({"tilted": Tilted}))
    assert smckit.create("resampler", "tilted(tilt=1)") == Tilted(1)
    assert _registry.describe("resampler", theirs) == "Scheme"


def test_a_smoother_may_offer_a_likelihood_alone():
    method = SimpleNamespace(log_likelihood=lambda task: smckit.extend.Likelihood(-1.0, 0.0, True))
    assert smckit.log_likelihood("ar1", [1.0], method=method).log_likelihood == -1
    with pytest.raises(smckit.OptionError, match=r"no method `smooth`.*ffbsi"):
        _registry.resolve("smoother", method, needs="smooth")

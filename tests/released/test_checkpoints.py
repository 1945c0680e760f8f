"""Checkpoints that a release wrote, under several options, open whole and go on correctly."""

import json
from pathlib import Path

import pytest

import smckit
from tests import oracles
from tests.released.checkpoints import DATA, LEVEL, MODEL, OPTIONS, SAVED

FOLDERS = sorted((Path(__file__).parents[1] / "stored").glob("checkpoints-*"))
EXACT = oracles.local_level(DATA, **LEVEL)


@pytest.mark.parametrize("name", OPTIONS)
@pytest.mark.parametrize("folder", FOLDERS, ids=lambda path: path.name)
def test_a_released_checkpoint_resumes_and_can_be_saved_again(folder, name, tmp_path):
    online = smckit.Filter.load(folder / f"{name}.smckit", MODEL)
    facts = json.loads((folder / "facts.json").read_text()).get(name)
    start = SAVED if facts else 0
    assert online.n_steps == start
    if facts:
        assert online.time == DATA.index[SAVED - 1]
        assert online.particles @ online.weights == pytest.approx(facts["estimate"])
    online.save(tmp_path / "again.smckit")

    rest = online.update(DATA[start:])
    assert rest.identical(smckit.Filter.load(tmp_path / "again.smckit", MODEL).update(DATA[start:]))
    assert ("mcse" in rest) == (name != "ring")
    oracles.assert_close(rest.estimate, EXACT.filtered[start:], 2 * rest.sd / rest.ess**0.5)
    oracles.assert_close(rest.log_likelihood, EXACT.log_likelihood, rest.log_likelihood_mcse)
    if facts:
        gained = rest.log_predictive.sum().item()
        assert rest.log_likelihood.item() == pytest.approx(facts["log_likelihood"] + gained)
        assert 0.7 < rest.log_likelihood_mcse / facts["log_likelihood_mcse"] < 2.5

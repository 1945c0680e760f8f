"""Conditional SMC, written from public names alone, leaves the exact posterior as it is."""

import itertools

import numpy as np
import pytest
from scipy import stats

import smckit
from smckit import extend

START, MOVE, EMIT = [0.7, 0.3], [[0.8, 0.2], [0.4, 0.6]], [[0.9, 0.1], [0.2, 0.8]]
TABLES = {"initial_probabilities": START, "transition_matrix": MOVE, "emission_matrix": EMIT}
MODEL, Y = smckit.create("model", "hmm", **TABLES), [1, 0, 1]


class Halves:
    def connect(self, weights, step, rng):
        return smckit.Groups([0, 0, 1, 1])


def conditional_smc(task, path, sweep, ancestor_sampling):
    stepper, rng, lines = task.stepper(0, sweep), task.rng(1, sweep), None
    for step, state in zip(task.steps(), path, strict=True):
        parent = 0
        if ancestor_sampling and step.index:
            held = np.full_like(stepper.particles, state)
            moves = extend.transition_logpdf(task.evaluator, stepper.particles, held, step)
            odds = stepper.weights * np.exp(moves)
            parent = rng.choice(odds.size, p=odds / odds.sum())
        stepper.advance(step, pinned=state, pinned_parent=parent)
        if stepper.ancestors is not None:
            lines = lines[:, stepper.ancestors]
        lines = stepper.particles[None] if lines is None else np.vstack([lines, stepper.particles])
    return tuple(lines[:, rng.choice(task.n_particles, p=stepper.weights)].tolist())


@pytest.mark.parametrize(
    ("interaction", "ancestor_sampling", "engine"),
    [
        ("always", False, "numpy"),
        pytest.param("always", True, "compiled", marks=pytest.mark.slow),
        pytest.param("adaptive(ess=0.8)", False, "compiled", marks=pytest.mark.slow),
    ],
)
def test_three_particles_keep_the_posterior(interaction, ancestor_sampling, engine):
    paths = list(itertools.product(range(2), repeat=3))
    exact = np.array(
        [
            START[a] * MOVE[a][b] * MOVE[b][c] * EMIT[a][Y[0]] * EMIT[b][Y[1]] * EMIT[c][Y[2]]
            for a, b, c in paths
        ]
    )
    exact /= exact.sum()
    options = {"n_particles": 3, "interaction": interaction, "engine": engine}
    task = extend.Task.create(MODEL, Y, seed=1, **options)
    before = [paths[k] for k in np.random.default_rng(1).choice(8, 2500, p=exact)]
    after = [conditional_smc(task, p, k, ancestor_sampling) for k, p in enumerate(before)]
    counts = [after.count(path) for path in paths]
    assert stats.chisquare(counts, exact * len(after)).pvalue > 1e-4
    assert np.mean([old != new for old, new in zip(before, after, strict=True)]) > 0.2


@pytest.mark.parametrize(
    ("options", "pin", "message"),
    [
        ({"interaction": Halves()}, {"pinned": 1}, "all the particles together"),
        ({"interaction": "always"}, {"pinned": 1, "pinned_parent": 4}, "from 0 to 3"),
        ({}, {"pinned": [0, 1]}, "one state"),
        ({}, {"pinned": 0.5}, "one state"),
    ],
)
def test_a_pin_that_cannot_hold_is_refused(options, pin, message):
    task = extend.Task.create(MODEL, Y, n_particles=4, seed=1, **options)
    stepper = task.stepper()
    stepper.advance(task.series.step(0))
    with pytest.raises(smckit.OptionError, match=message):
        stepper.advance(task.series.step(1), **pin)

"""A stepper's state can be kept, sent and given to another, and many rows can be taken at once."""

import dataclasses
import pickle

import numpy as np
import pytest

import smckit
from smckit import extend
from tests.sketches import WALK

Y = np.sin(np.arange(30.0)) * 2
Y[[4, 17]] = np.nan
ENGINES = pytest.mark.parametrize("engine", ["numpy", "compiled"])


def task_of(engine, **options):
    return extend.Task.create(WALK, Y, n_particles=300, seed=1, engine=engine, **options)


@ENGINES
@pytest.mark.parametrize(
    "options", [{}, {"interaction": "islands(n=3)", "resampler": "residual-bernoulli"}]
)
def test_a_state_goes_on_to_the_same_bits_elsewhere(engine, options):
    task = task_of(engine, **options)
    one = task.stepper()
    one.run(task.series, 0, 12)
    state = one.state
    one.run(task.series, 12)
    task, state = pickle.loads(pickle.dumps((task, state)))
    other = task.stepper(7)
    other.state = state
    other.run(task.series, 12)
    assert np.array_equal(other.particles, one.particles)
    assert other.likelihood() == one.likelihood()


@ENGINES
def test_copies_without_the_generators_state_part_ways(engine):
    task = task_of(engine)
    first, *copies = (task.stepper(k) for k in range(3))
    first.run(task.series, 0, 12)
    for copy in copies:
        copy.state = dataclasses.replace(first.state, rng_state=None)
        assert copy.log_likelihood == first.log_likelihood
        copy.run(task.series, 12)
    assert not np.isin(copies[0].particles, copies[1].particles).any()


@pytest.mark.parametrize(
    "change",
    [
        {"particles": np.zeros(299)},
        {"particles": np.zeros(300, np.float32)},
        {"particles": np.zeros((300, 2)).T},
        {"weights": np.ones(300)},
        {"log_weights": np.zeros(300)},
        {"requests": np.array([300]), "labels": np.ones(300, np.int32)},
        {"ess": 0.0},
        {"likelihood_error": None},
    ],
    ids=lambda change: next(iter(change)),
)
def test_a_state_that_does_not_fit_is_refused(change):
    task = task_of("numpy")
    stepper = task.stepper()
    stepper.run(task.series, 0, 3)
    with pytest.raises(smckit.OptionError, match="state"):
        stepper.state = dataclasses.replace(stepper.state, **change)


@ENGINES
def test_a_trace_holds_what_each_step_would_have_shown(engine):
    task = task_of(engine)
    traced, stepped = task.stepper(), task.stepper()
    history = traced.trace(task.series, 0, 9) + traced.trace(task.series, 9)
    assert 5 < sum(row.ancestors is not None for row in history) < 29
    for row, step in zip(history, task.steps(), strict=True):
        stepped.advance(step)
        assert np.array_equal(row.ancestors, stepped.ancestors)
        assert np.array_equal(row.particles, stepped.particles)
        assert np.allclose(row.weights, stepped.weights, rtol=1e-10, atol=0)
        assert row.generations == pytest.approx(stepped.generations)
        assert not row.particles.flags.writeable
    assert traced.likelihood().mcse == pytest.approx(stepped.likelihood().mcse)


@ENGINES
def test_a_step_of_a_plugins_own_is_not_taken_for_the_series(engine):
    task = task_of(engine)
    stepper = task.stepper()
    stepper.advance(dataclasses.replace(task.series.step(0), y=3.0))
    assert stepper.particles @ stepper.weights == pytest.approx(1.5, abs=0.5)


def test_the_attributes_can_be_set():
    task = task_of("numpy", interaction="never")
    stepper = task.stepper()
    stepper.run(task.series, 0, 4)
    stepper.particles = np.full(300, 100.0)
    stepper.advance(task.series.step(4))
    assert abs(stepper.particles - 100).max() < 6

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import smckit
from smckit.extend import PathTree


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(st.integers(0, 2**32), st.integers(1, 30))
def test_pruning_keeps_every_living_path(seed, n_steps):
    rng, tree = np.random.default_rng(seed), PathTree()
    paths = rng.normal(size=(1, 2, 9))
    tree.add(paths[0], None)
    for _ in range(n_steps):
        ancestors = None
        if rng.random() < 0.7:  # unsorted, and of a changing size
            ancestors = rng.integers(paths.shape[-1], size=rng.integers(1, 12))
            paths = paths[..., ancestors]
        paths = np.concatenate([paths, rng.normal(size=(1, *paths.shape[1:]))])
        tree.add(paths[-1], ancestors)
        if rng.random() < 0.3:
            tree.prune()
    alive = rng.random(paths.shape[-1]) < 0.7
    alive[0] = True
    tree.prune(alive)
    doubled = tree.map(lambda position, x: position * x)
    assert [position for position, _, _ in tree.paths()] == list(range(n_steps, -1, -1))
    for position, values, nodes in doubled.paths():
        np.testing.assert_array_equal(values, position * paths[position][:, alive])
        assert set(nodes) == set(range(nodes.max() + 1))
    np.testing.assert_array_equal(tree.table(), paths[..., alive])
    assert sum(len(chunk) for _, chunk in tree.chunks(4)) == n_steps + 1
    for first, chunk in tree.chunks(4):
        np.testing.assert_array_equal(chunk, paths[first : first + len(chunk)][..., alive])


def test_dead_branches_go_without_being_asked():
    rng, tree, n = np.random.default_rng(0), PathTree(), 50
    for _ in range(4000):
        tree.add(np.zeros(n), rng.integers(n, size=n))
    sizes = []
    tree.map(lambda position, x: sizes.append(x.size) or x)
    assert sum(sizes) < 4000 * n / 5


@pytest.mark.parametrize("ancestors", [[0, 1, 3], [0, -1, 2], [0, 1]])
def test_ancestors_must_fit(ancestors):
    tree = PathTree()
    tree.add(np.zeros(3), None)
    with pytest.raises(smckit.PluginError, match="ancestors"):
        tree.add(np.zeros(3), np.array(ancestors))

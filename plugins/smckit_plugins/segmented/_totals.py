"""Smoothed sums over time, with the standard errors of `_errors`."""

import functools

import numpy as np

from smckit.extend import Array, Task
from smckit_plugins.segmented._chain import Chain
from smckit_plugins.segmented._kernels import add_to_families


def path_totals(task: Task, chain: Chain, block: range) -> tuple[Array, Array]:
    """What the ``block``'s steps add to each total, and what its segments add to the variance."""
    width, shares = len(task.path_names), {m: chain.shares[m][:, None] for m in chain.span}
    # For each family, its probability times its expected sum: of its own junction, and onwards.
    crossing, onwards, own = {chain.span[0]: np.zeros((1, width))}, {}, {}
    masses, total = np.zeros((chain.probabilities[chain.span[-1]].size, width)), np.zeros(width)
    for m in reversed(chain.span):
        segment, probabilities = chain.segments[m], chain.probabilities[m][:, None]
        own[m] = np.where(probabilities > 0, segment.totals, 0.0)
        within, onwards[m] = probabilities * own[m], np.zeros((len(shares[m]), width))
        add_to_families(segment.families, np.ascontiguousarray(within + masses), 0, onwards[m])
        # Only differences between paths matter, and centring keeps rounding out of them.
        onwards[m] -= shares[m] * onwards[m].sum(axis=0)
        if junction := chain.junctions.get(m):
            terms = functools.partial(task.path_values, step=segment.steps[0])
            crossing[m], masses = junction.expect(terms, shares[m][:, 0])
            masses += junction.spread(onwards[m])
        if m in block:
            total += within.sum(axis=0) + crossing[m].sum(axis=0)
    variance = np.zeros(width)
    past = np.zeros((len(shares[chain.span[0]]), width))  # each family's expected sum to its start
    for m in range(chain.span.start, block.stop):
        past += crossing[m] / np.where(shares[m] > 0, shares[m], 1.0)
        if m in block:
            expected = past * shares[m] + onwards[m]
            variance += ((expected - shares[m] * expected.sum(axis=0)) ** 2).sum(axis=0)
        if m + 1 < block.stop:
            so_far = past[chain.segments[m].families] + own[m]
            past = chain.junctions[m + 1].average(so_far - chain.probabilities[m] @ so_far)
    return total, variance

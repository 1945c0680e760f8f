"""A block-diagonal α, given by labels."""

import functools
from typing import Any, NamedTuple

import numpy as np

from smckit._base._errors import PluginError
from smckit._base._protocols import Array
from smckit._kernels.resampling import order_by_label


class Partition(NamedTuple):
    """Group g is ``order[borders[g]:borders[g + 1]]``; ``order`` is None if labels are sorted."""

    labels: Array
    order: Array | None
    borders: Array
    sizes: Array
    degree: float


class Groups:
    """Particles with one label pool their weights and resample together.

    Parameters
    ----------
    labels : integer array of shape (n,)
    lasting : bool
        Whether these are the same groups at every step, as islands are. The core then carries the
        labels with the particles, and each group keeps asking for its first size. That matters
        only when the resampler changes the population's size.
    """

    def __init__(self, labels: Any, *, lasting: bool = False) -> None:
        self.labels = np.array(labels)
        self.lasting = lasting
        if self.labels.ndim != 1 or self.labels.dtype.kind not in "biu" or not self.labels.size:
            raise PluginError(
                "Groups takes one integer label for each particle, not an array of "
                f"{self.labels.dtype} with shape {self.labels.shape}."
            )
        self.labels.setflags(write=False)

    def __repr__(self) -> str:
        return f"Groups({self.labels!r})"


def partition_of(groups: Groups) -> Partition:
    """The groups lined up. It is worked out once for each object."""
    if (found := vars(groups).get("_partition")) is None:
        found = vars(groups)["_partition"] = _numbered(groups.labels)
    return found


def _numbered(labels: Array) -> Partition:
    if labels.min() >= 0 and (top := int(labels.max())) < labels.size:
        partition = _lay_out(labels.astype(np.int32, copy=False), top + 1)
        if partition.sizes.all():
            return partition
    names, labels = np.unique(labels, return_inverse=True)
    return _lay_out(labels.astype(np.int32), names.size)


def _lay_out(labels: Array, n_groups: int) -> Partition:
    order, borders = np.empty(labels.size, np.int32), np.empty(n_groups + 1, np.int64)
    order_by_label(labels, n_groups, order, borders)
    sizes = borders[1:] - borders[:-1]
    in_order = (labels[1:] >= labels[:-1]).all()
    labels.setflags(write=False)
    degree = int(sizes @ sizes) / labels.size
    return Partition(labels, None if in_order else order, borders, sizes, degree)


@functools.lru_cache(maxsize=4)
def everyone(n_particles: int) -> Groups:
    """One group of all the particles: the ordinary resampling step."""
    return Groups(np.zeros(n_particles, np.int32))

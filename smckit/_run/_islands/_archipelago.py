"""All the islands of a live filter between updates, and their form in a checkpoint."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from smckit._base._protocols import Array
from smckit._engine._state import Population, StepperState, misfit
from smckit._run._islands._families import LEVELS, Runs, blocks_per_island
from smckit._run._islands._island import Island
from smckit._run._islands._ledger import Ledger
from smckit._run._islands._rule import IslandRule, island_sizes

# A checkpoint's keys for an island's state.
_ARRAYS = ("particles", "weights", "log_weights")
_NUMBERS = ("ess", "least_ess", "worst_ess", "generations", "deferred")


class Archipelago:
    """The ``ledger``, and the ``islands``: None before the first row, and for one that has died."""

    def __init__(self, rule: IslandRule, n_particles: int, restored: Callable[[], None]) -> None:
        self._restored = restored
        self.sizes = island_sizes(rule, n_particles)
        self.ledger = Ledger.first(self.sizes.size, self.sizes.size * blocks_per_island(self.sizes))
        self.islands: list[Island | None] = [None] * self.sizes.size

    def population(self) -> Population:
        """The living islands' particles together."""
        states = [(self.ledger.log_weights[k], island.state) for k, island in self._living()]
        particles = np.concatenate([state.particles for _, state in states], axis=-1)
        log_weights = np.concatenate([share + state.log_weights for share, state in states])
        weights = np.exp(log_weights)
        for array in (particles, weights, log_weights):
            array.setflags(write=False)
        ess, index = 1 / float((weights * weights).sum()), states[0][1].index
        return Population(particles, weights, log_weights, ess, ess, ess, index)

    def pools(self) -> Array:
        """Each of those particles' pool, at the level behind the latest errors."""
        runs = Runs.joined([island.runs for _, island in self._living()])
        return runs.pools[:, self.ledger.level].repeat(runs.lengths).astype(np.int32)

    def get_state(self) -> dict[str, Any]:
        """Arrays, numbers, lists and dicts."""
        islands = [{} if island is None else _stored(island) for island in self.islands]
        return {"version": 1, "ledger": dataclasses.asdict(self.ledger), "islands": islands}

    def set_state(self, state: dict[str, Any]) -> None:
        """Undo `get_state`. A state that makes no sense is a `ValueError`."""
        ledger, stored = Ledger(**state["ledger"]).copy(), state["islands"]
        for field in dataclasses.fields(ledger):
            given, own = (np.asarray(getattr(each, field.name)) for each in (ledger, self.ledger))
            if (given.shape, given.dtype.kind) != (own.shape, own.dtype.kind) or np.isnan(
                given
            ).any():
                raise ValueError(f"the islands' {field.name} makes no sense")
        islands = [_island(each, ledger.increments.shape[1]) if each else None for each in stored]
        living = [island is not None for island in islands]
        agree = (
            living == (ledger.log_weights > -np.inf).tolist() or living == [False] * self.sizes.size
        )
        if state["version"] != 1 or not agree or not 0 <= ledger.level < LEVELS:
            raise ValueError("its record of the islands makes no sense")
        self.ledger, self.islands = ledger, islands
        self._restored()

    def _living(self) -> list[tuple[int, Island]]:
        return [(k, island) for k, island in enumerate(self.islands) if island is not None]


def _stored(island: Island) -> dict[str, Any]:
    entries = {key: getattr(island.state, key) for key in (*_ARRAYS, *_NUMBERS, "index")}
    runs = {"starts": island.runs.starts, "pools": island.runs.pools}
    return entries | runs | {"rng": island.state.rng_state}


def _island(stored: dict[str, Any], n_pools: int) -> Island:
    numbers: dict[str, Any] = {key: float(stored[key]) for key in _NUMBERS}
    arrays = {key: stored[key] for key in _ARRAYS}
    state = StepperState(**arrays, **numbers, index=int(stored["index"]), rng_state=stored["rng"])
    if fault := misfit(state):
        raise ValueError(fault)
    for array in arrays.values():
        array.setflags(write=False)
    np.random.PCG64(0).state = stored["rng"]
    runs = Runs(stored["starts"], stored["pools"], state.weights.size)
    if not (
        runs.starts.dtype.kind == runs.pools.dtype.kind == "i"
        and runs.pools.shape == (*runs.starts.shape, LEVELS) == (runs.starts.size, LEVELS)
        and runs.starts[0] == 0
        and (runs.lengths > 0).all()
        and 0 <= runs.pools.min() <= runs.pools.max() < n_pools
    ):
        raise ValueError("an island's families make no sense")
    return Island(state, runs)

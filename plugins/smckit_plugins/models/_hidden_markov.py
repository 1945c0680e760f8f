"""The hidden Markov model with finitely many states and symbols."""

from dataclasses import dataclass
from typing import Any

from smckit import ModelError, Step
from smckit.distributions import Categorical
from smckit.extend import Array, DiscreteTimeModel
from smckit_plugins.models._parameters import store_array


@dataclass(frozen=True, kw_only=True, eq=False)
class HiddenMarkov(DiscreteTimeModel):
    """States and symbols 0, 1, ...; row i of each matrix is the law given state i."""

    initial_probabilities: Any
    transition_matrix: Any
    emission_matrix: Any

    def __post_init__(self) -> None:
        k = store_array(self, "initial_probabilities", (None,)).size
        store_array(self, "transition_matrix", (k, k))
        store_array(self, "emission_matrix", (k, None))
        for name, table in vars(self).items():
            if (table < 0).any() or (abs(table.sum(axis=-1) - 1) > 1e-7).any():
                raise ModelError(f"Each row of {name} must hold probabilities that add up to 1.")

    def initial(self, step: Step) -> Categorical:
        return Categorical(self.initial_probabilities)

    def transition(self, x: Array, step: Step) -> Categorical:
        return Categorical(self.transition_matrix.T[:, x])

    def observation(self, x: Array, step: Step) -> Categorical:
        return Categorical(self.emission_matrix.T[:, x])

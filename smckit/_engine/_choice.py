"""Which engine runs which rows. The choice follows from the arguments alone."""

import math

from smckit._base._errors import OptionError, suggest
from smckit._base._model import Model
from smckit._data._series import Series
from smckit._engine._compiled import CompiledEvaluator
from smckit._evaluate._clocked import unclocked
from smckit._evaluate._evaluator import Evaluator
from smckit.distributions._simulator import uses_simulator

ENGINES = ("auto", "numpy", "compiled")

# Rough costs in seconds: of compiling a model and loading the loop, and under NumPy of one call of
# a transition, with what each particle adds to it.
_COMPILING = 1.0
_CALL, _PARTICLE = 30e-6, 20e-9
_SIMULATOR = 4  # times the cost of drawing from a distribution


def check_engine(engine: object) -> None:
    """Raise an `OptionError` unless it is one of `ENGINES`."""
    if not isinstance(engine, str) or engine not in ENGINES:
        raise OptionError(f"There is no engine {engine!r}. {suggest(str(engine), ENGINES)}")


def filter_evaluator(
    model: Model, series: Series, engine: str, n_particles: int, moves_before: int = 0
) -> Evaluator:
    """The evaluator for rows that are taken in order, after so many calls of the transition.

    "auto" turns to machine code once the work so far would have paid for compiling. So a small
    job never waits, and the choice is the same however the rows are split among updates.
    """
    if engine == "compiled":
        return CompiledEvaluator(model, series, strict=True)
    if engine == "auto":
        left = _moves_to_pay(model, n_particles) - moves_before
        first = int(series.n_substeps.cumsum().searchsorted(left)) + 1 if left > 0 else 0
        if first < len(series) and _has_no_side_effects(model):
            return CompiledEvaluator(
                model, series, strict=False, first_row=first, n_particles=n_particles
            )
    return Evaluator(model)


def whole_evaluator(
    model: Model, series: Series, engine: str, n_particles: int, passes: float
) -> Evaluator:
    """The evaluator for a job that costs so many ``passes`` of a filter, in any order of rows.

    One engine takes every row, so that the order cannot change a bit.
    """
    if engine == "numpy" or (
        engine == "auto"
        and not (
            passes * series.n_substeps.sum() >= _moves_to_pay(model, n_particles)
            and _has_no_side_effects(model)
        )
    ):
        return Evaluator(model)
    strict = engine == "compiled"
    evaluator = CompiledEvaluator(
        model, series, strict=strict, n_particles=None if strict else n_particles
    )
    evaluator.plan_all()
    return evaluator


def _moves_to_pay(model: Model, n_particles: int) -> int:
    weight = _SIMULATOR if uses_simulator(unclocked(model)) else 1
    return math.ceil(_COMPILING / (weight * (_CALL + _PARTICLE * n_particles)))


def _has_no_side_effects(model: Model) -> bool:
    """Whether its author has said so. A program may count on the NumPy engine's calls."""
    own = unclocked(model)
    declared = vars(type(own)).get("__dataclass_params__")
    built_in = type(own).__module__.startswith("smckit_plugins.")
    return built_in or uses_simulator(own) or bool(declared and declared.frozen)

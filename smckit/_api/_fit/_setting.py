"""The model, the data and the options of a call that fits, checked once."""

from typing import Any

from smckit._api._fit._estimator import Estimator
from smckit._api._likelihood import likelihood_method
from smckit._api._panel import describe_model
from smckit._base._errors import SmcError, add_context
from smckit._data._panel import Panel, PerSeries, members, require_same_columns
from smckit._data._series import Series, read_series
from smckit._engine._settings import PROPOSAL, settle
from smckit._evaluate._clocked import unclocked
from smckit._plugins._registry import describe

_UNCHOSEN = 100  # particles, until a fitter chooses


class Setting:
    """The model, the data and the options of `fit`, `maximize` or `profile`, checked.

    Attributes
    ----------
    labels : list
        Those of a panel's series; empty for a single series.
    exact : bool
        Whether the method has been seen to give the likelihood with no error.
    plain : bool
        Whether the likelihood is the bootstrap filter's.
    """

    def __init__(
        self,
        model: Any,
        data: Any,
        *,
        inputs: Any,
        method: Any,
        engine: str,
        n_particles: int | None,
        **options: Any,
    ) -> None:
        self.smoother = likelihood_method(method)
        settings = settle(
            model,
            n_particles=_UNCHOSEN if n_particles is None else n_particles,
            engine=engine,
            **options,
        )
        self.seed, self.n_particles = settings.seed, n_particles and settings.n_particles
        self.exact = False
        self.plain = self.smoother is None and settings.attrs["proposal"] == PROPOSAL
        self.attrs = {"method": describe("smoother", method), **settings.attrs}
        del self.attrs["variance"]
        if isinstance(model := unclocked(settings.model), PerSeries):
            self.attrs["model"] = describe_model(model)
        self.labels, self.models, series = _read(model, data, inputs)
        self.estimators = [Estimator(settings, each, self.smoother) for each in series]

    @property
    def reason(self) -> str | None:
        """Why the compiled engine is not in use; None if it is."""
        return next((each.reason for each in self.estimators if each.reason), None)

    def use_numpy(self, reason: str | None) -> None:
        """Give up the compiled engine, if there is a reason to."""
        for estimator in self.estimators if reason else ():
            estimator.reason = estimator.reason or reason


def _read(model: Any, data: Any, inputs: Any) -> tuple[list[Any], list[Any], list[Series]]:
    if not isinstance(data, Panel):
        if isinstance(model, PerSeries):
            model.refuse()
        return [], [model], [read_series(data, inputs, model=model)]
    parts, read = members(model, data, inputs), {}
    for part in parts:
        try:
            read[part.label] = read_series(part.data, part.inputs, model=part.model)
        except SmcError as error:
            add_context(error, f"In the series {part.label!r}")
            raise
    require_same_columns({label: each.values[0].size for label, each in read.items()}, {})
    return list(read), [part.model for part in parts], list(read.values())

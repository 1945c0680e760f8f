"""Reads a model's matrices off its own methods, and refuses a model that has none."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from smckit._base._errors import ModelError, OptionError, SmcError
from smckit._base._model import Step, where
from smckit._base._protocols import Array
from smckit._evaluate._clocked import SubStepped
from smckit._evaluate._laws import Law
from smckit._kernels.kalman import is_affine
from smckit._smoothing._kalman._moments import gaussian_moments
from smckit._smoothing._kalman._probes import FAR, Watched, normals, probes
from smckit.distributions import Dirac

_FIELDS = tuple(field.name for field in dataclasses.fields(Step))
_NEVER_REPEATED = {"index", "time"}
_RECHECKED, _NEAR = 16, 1024  # readings tried again where the states lie, and at how many states


class NotLinearGaussian(ModelError, OptionError):
    """The model is not linear and Gaussian. The message says in which part."""


class _NotedStep(Step):
    """A step that notes which of its attributes are read."""

    __slots__ = ("noted",)
    noted: set[str]

    def __init__(self, *values: Any, **named: Any) -> None:
        super().__init__(*values, **named)
        self.noted = set()

    def __getattribute__(self, name: str) -> Any:
        if name in _FIELDS:
            self.noted.add(name)
        return object.__getattribute__(self, name)


class Reader:
    """One method of a model as links: ``[matrix, offset, noise]`` side by side, for each step.

    Steps that agree in all that the method reads of them share a link, so a model that does not
    change with time is called once.
    """

    def __init__(self, model: Any, method: str, start: Array, flat: bool, size: int) -> None:
        self._model, self._method, self._start, self._flat = model, method, start, flat
        self._size, self._probes = size, probes(len(start))
        self.links: list[Array] = []
        self._sources: list[tuple[Step, Array | None]] = []
        self._known: dict[tuple[str, ...], dict[Any, int]] = {}
        self._repeats = True

    def read(self, step: Step, seen: Array | None = None) -> int:
        """The place of this step's link in ``links``. Components not ``seen`` are left at zero."""
        pattern = None if seen is None else seen.tobytes()
        for names, known in self._known.items():
            if (
                place := known.get((pattern, *_key(step, names)) if names else pattern)
            ) is not None:
                return place
        shown = _NotedStep(*(getattr(step, name) for name in _FIELDS)) if self._repeats else step
        link = self._link(functools.partial(self._law, shown), step, seen)
        if isinstance(shown, _NotedStep):
            names = tuple(shown.noted)
            self._repeats = _NEVER_REPEATED.isdisjoint(names)
            if self._repeats:
                key = (pattern, *_key(step, names)) if names else pattern
                self._known.setdefault(names, {})[key] = len(self.links)
        self.links.append(link)
        self._sources.append((step, seen))
        return len(self.links) - 1

    def recheck(self, places: Array, means: Array, roots: Array) -> None:
        """Try some links again, at states drawn from the normal laws of the rows that use them."""
        count, d = len(self.links), means.shape[1]
        for place in range(0, count, -(-count // _RECHECKED) or 1):
            step, seen = self._sources[place]
            rows = np.flatnonzero(places == place)
            n = min(max(2 * len(rows), 32), _NEAR)
            rows = rows[np.arange(n) * len(rows) // n]
            x = means[rows].T + np.einsum("nij,jn->in", roots[rows], 2 * normals(d, _NEAR)[:, :n])
            x = np.ascontiguousarray(x)
            law = self._law(step, x[0] if self._flat else x)
            if not isinstance(law, SubStepped):
                mean, cov = self._moments(law, n, step, seen)
                link = self.links[place]
                if not (is_affine(x, mean, link) and np.array_equal(cov, link[:, d + 1 :])):
                    raise self._refusal("is not linear in the state", step)

    def initial(self, law: Any, step: Step) -> Array:
        """The initial law, as a link whose matrix is zero."""
        staged = isinstance(law, SubStepped)
        mean, cov = self._moments(law.start if staged else law, 1, step, None)
        link = np.hstack([np.zeros(cov.shape), mean, cov])
        return self._through(link, law.stages, step) if staged else link

    def _law(self, step: Step, x: Array) -> Any:
        return Law(self._model, self._method, step, x).distribution

    def _link(self, function: Callable[[Array], Any], step: Step, seen: Array | None) -> Array:
        x = self._probes
        try:
            law = function((x[0] if self._flat else x).view(Watched))
        except Exception as error:
            # A fault of the model's own shows at an ordinary state too.
            ordinary = np.repeat(self._start, x.shape[1], axis=1)
            function(ordinary[0] if self._flat else ordinary)
            raise self._refusal("is not defined for every state", step) from error
        if isinstance(law, SubStepped):
            return self._through(self._fitted(Dirac(law.start), step, None), law.stages, step)
        return self._fitted(law, step, seen)

    def _fitted(self, law: Any, step: Step, seen: Array | None) -> Array:
        x, d = self._probes, len(self._probes)
        mean, cov = self._moments(law, x.shape[1], step, seen)
        offset = mean[:, :1]
        link = np.concatenate([(mean[:, 1 : d + 1] - offset) / FAR, offset, cov], axis=1)
        if not is_affine(x, mean, link):
            raise self._refusal("has a mean that is not linear in the state", step)
        return link

    def _through(self, link: Array, stages: Any, step: Step) -> Array:
        """A link followed by a clock's sub-steps."""
        d = len(link)
        for stage in stages:
            matrix, offset, noise = np.split(self._link(stage, step, None), [d, d + 1], axis=1)
            link = matrix @ link
            link[:, d : d + 1] += offset
            link[:, d + 1 :] = link[:, d + 1 :] @ matrix.T + noise
        return link

    def _moments(self, law: Any, n: int, step: Step, seen: Array | None) -> tuple[Array, Array]:
        moments = None if law is None else gaussian_moments(law)
        if moments is None:
            reason = f"gives a law of type {type(law).__name__}, which is not known to be normal"
            raise self._refusal(reason, step)
        mean, cov = moments
        if len(mean) != self._size or mean.shape[1] not in (1, n):
            raise self._fault(f"has a mean of shape {mean.shape}, not ({self._size}, {n})", step)
        if seen is not None:
            mean, cov = mean.copy(), cov.copy()
            mean[~seen] = cov[~seen] = cov[:, ~seen] = 0.0
        if cov.ndim == 3:
            if not (cov == cov[:, :, :1]).all():
                raise self._refusal("has a variance that depends on the state", step)
            cov = cov[:, :, 0]
        if not math.isfinite(cov.sum()) or not (
            math.isfinite(mean[:, 0].sum()) or np.isfinite(mean).any(axis=1).all()
        ):
            raise self._fault("gave NaN or infinity. Look for a missing input or y_previous", step)
        return np.ascontiguousarray(mean if mean.shape[1] == n else mean.repeat(n, axis=1)), cov

    def _refusal(self, reason: str, step: Step) -> SmcError:
        return NotLinearGaussian(f"`{self._called(step)}` {reason}, at {where(step)}")

    def _fault(self, reason: str, step: Step) -> SmcError:
        return ModelError(f"At {where(step)}, `{self._called(step)}` {reason}.")

    def _called(self, step: Step) -> str:
        return "initial" if self._method == "transition" and not step.index else self._method


def _key(step: Step, names: tuple[str, ...]) -> list[Any]:
    return [_hashable(getattr(step, name)) for name in names]


def _hashable(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.tobytes()
    return tuple(value.values()) if hasattr(value, "keys") else value

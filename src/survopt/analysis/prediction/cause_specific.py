"""Risks among competing causes, from a model of each cause's hazard."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from survopt.analysis.prediction.model import Model, note_follow_up
from survopt.base.arrays import Floats
from survopt.base.errors import ParameterError, unknown_name, warn
from survopt.base.result import Result
from survopt.data import SurvivalData
from survopt.losses.curves import Breslow
from survopt.metrics.outcome import as_times
from survopt.solving.solution import Solution

CHUNK = 1 << 20  # entries of the table of rows by event times that are held at once


@dataclass(frozen=True, eq=False, repr=False, init=False)
class CauseSpecific(Result):
    """Aalen and Johansen's product of the Cox hazards of all the causes.

    At each event time a row leaves by a cause with that cause's jump in hazard. Where the jumps
    sum to more than 1, they are scaled down to that. `X`, `strata` and `offset` are as in `Model`;
    for models with different columns, give a data frame or `SurvivalData` that has them all.

    Args:
        models: A `Model` or `Solution` for each cause, each fitted with the others as censored: a
            list, or a mapping from the causes' names. The first is the default `cause`.

    Attributes:
        causes: Their names; for a list, their positions.
    """

    models: tuple[Model, ...]
    causes: tuple[Any, ...]

    def __init__(self, models: Sequence[Model | Solution] | Mapping[Any, Model | Solution]) -> None:
        if isinstance(models, Sequence):
            models = dict(enumerate(models))
        if not isinstance(models, Mapping) or len(models) < 2:
            raise ParameterError(
                "CauseSpecific needs a list of models, one for each of the causes."
            )
        each = tuple(Model(x.problem, x) if isinstance(x, Solution) else x for x in models.values())
        for cause, model in zip(models, each, strict=True):
            if not isinstance(model, Model):
                raise ParameterError(f"Cause {cause!r} needs a Model, not {model!r:.60}.")
            proportional = model.has_curves and isinstance(model.baselines[0], Breslow)
            if not proportional or model.competing == "incidence":
                raise ParameterError(
                    f"Cause {cause!r} has a {model.loss} model, and CauseSpecific needs a Cox "
                    "model of each cause's own hazard."
                )
        fits = [x for x in models.values() if isinstance(x, Solution)]
        if len(fits) == len(each):
            _check_causes([fit.problem.data for fit in fits])
        self.__setstate__({"models": each, "causes": tuple(models)})

    @property
    def follow_up(self) -> float | None:
        """The last time that the training data of every cause reach."""
        return min((m.follow_up for m in self.models if m.follow_up is not None), default=None)

    def risk(self, X: Any, strata: Any = None, offset: Any = None, *, cause: Any = None) -> Floats:
        """The linear predictor of one cause's hazard. Its incidence depends on the others too."""
        return self.models[self._place(cause)].risk(X, strata, offset)

    def incidence(
        self,
        X: Any,
        times: ArrayLike,
        strata: Any = None,
        offset: Any = None,
        *,
        cause: Any = None,
        warn: bool = True,
    ) -> Floats:
        """The chance of ending by `cause` by each of `times`, with shape (rows, times)."""
        place = self._place(cause)
        return np.array(self._incidences(X, times, strata, offset, warn)[place])

    def survival(
        self, X: Any, times: ArrayLike, strata: Any = None, offset: Any = None, *, warn: bool = True
    ) -> Floats:
        """The chance of escaping every cause up to each of `times`."""
        left: Floats = 1 - self._incidences(X, times, strata, offset, warn).sum(axis=0)
        return left.clip(0)

    def table(self) -> dict[str, Any]:
        return {
            "cause": [str(cause) for cause in self.causes],
            "penalty": [model.penalty for model in self.models],
            "columns": [int(np.count_nonzero(model.coef)) for model in self.models],
        }

    def caption(self) -> str:
        return f"Cause-specific hazards of {len(self.causes)} causes."

    def _place(self, cause: Any) -> int:
        if cause is not None and cause not in self.causes:
            raise ParameterError(unknown_name("cause", cause, [str(x) for x in self.causes]))
        return 0 if cause is None else self.causes.index(cause)

    def _incidences(self, X: Any, times: ArrayLike, strata: Any, offset: Any, warn: bool) -> Floats:
        grid, each = as_times(times), [list(_hazards(m, X, strata, offset)) for m in self.models]
        steps = np.unique(np.concatenate([c.steps for parts in each for c, _ in parts]))
        steps, n = steps[steps <= grid.max(initial=0)], len(each[0][0][1])
        found, size = np.empty((len(each), n, len(grid))), CHUNK // max(len(steps), 1) + 1
        for rows in (slice(start, start + size) for start in range(0, n, size)):
            hazards = [sum(c.cumulative(eta[rows, None], steps) for c, eta in p) for p in each]
            jumps = np.diff(np.array(hazards), prepend=0)
            jumps /= np.maximum(jumps.sum(axis=0), 1)
            free = np.cumprod((1 - jumps.sum(axis=0)).clip(0), axis=1)
            jumps[:, :, 1:] *= free[:, :-1]
            totals = np.pad(jumps.cumsum(axis=2), ((0, 0), (0, 0), (1, 0)))
            found[:, rows] = totals[:, :, np.searchsorted(steps, grid, "right")]
        if warn:
            note_follow_up(grid, self.follow_up)
        return found.clip(max=1)


def _check_causes(each: Sequence[SurvivalData]) -> None:
    """On the same rows, each row that ended must be an event of exactly one model."""
    first = each[0]
    if not all(np.array_equal(data.time, first.time) for data in each):
        return
    counts = np.sum([data.event for data in each], axis=0)
    if (counts > 1).any():
        raise ParameterError(
            f"More than one of the models has an event at {first.where(counts > 1)}. A row ends "
            "by one cause: fit each model to its own, with the others as censored."
        )
    marked = [data.competing for data in each if data.competing is not None]
    if (missed := np.any(marked, axis=0) & (counts == 0)).any():
        warn(
            f"No model has the cause that ended {first.where(missed)}, so the risks are too high. "
            "Add a model of the remaining causes."
        )


def _hazards(model: Model, X: Any, strata: Any, offset: Any) -> Iterator[tuple[Breslow, Floats]]:
    """Each stratum's curve, with predictors that are minus infinity outside it."""
    eta, parts = model.curves_for(X, strata, offset)
    for curve, rows in parts:
        assert isinstance(curve, Breslow)
        own = np.full(len(eta), -np.inf)
        own[rows] = eta[rows]
        yield curve, own

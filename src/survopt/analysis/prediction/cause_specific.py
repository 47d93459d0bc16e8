"""Risks among competing causes, from a model of each cause's hazard."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from survopt.analysis.prediction.model import Model, note_follow_up
from survopt.analysis.prediction.new_rows import Predictors
from survopt.analysis.prediction.states import Moves, occupancy
from survopt.base.arrays import Floats
from survopt.base.errors import ParameterError, unknown_name, warn
from survopt.base.result import Result
from survopt.data import SurvivalData
from survopt.losses.curves import Breslow
from survopt.metrics.outcome import as_times
from survopt.solving.solution import Solution

Cause = TypeVar("Cause", bound=Hashable)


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

    References:
        Aalen and Johansen (1978), An empirical transition matrix for non-homogeneous Markov chains
        based on censored observations, Scandinavian Journal of Statistics 5, 141-150.

    Examples:
        >>> import numpy as np
        >>> import survopt as so
        >>> data = so.datasets.simulate(200, 3, seed=0).data
        >>> relapse = data.event & (np.arange(200) % 2 == 0)
        >>> death = data.event & ~relapse
        >>> def fit(event):
        ...     return so.solve(so.Problem(data.replace(event=event), so.losses.Cox()))
        >>> model = so.CauseSpecific({"relapse": fit(relapse), "death": fit(death)})
        >>> model.incidence(np.zeros((1, 3)), [1.0], cause="death").round(2).tolist()
        [[0.25]]
    """

    models: tuple[Model, ...]
    causes: tuple[Hashable, ...]

    def __init__(
        self, models: Sequence[Model | Solution] | Mapping[Cause, Model | Solution]
    ) -> None:
        named = dict(enumerate(models)) if isinstance(models, Sequence) else models
        if not isinstance(named, Mapping) or len(named) < 2:
            raise ParameterError(
                "CauseSpecific needs a list of models, one for each of the causes."
            )
        each = tuple(Model(x.problem, x) if isinstance(x, Solution) else x for x in named.values())
        for cause, model in zip(named, each, strict=True):
            if not isinstance(model, Model):
                raise ParameterError(f"Cause {cause!r} needs a Model, not {model!r:.60}.")
            proportional = model.has_curves and isinstance(model.baselines[0], Breslow)
            if model.layout is not None and model.layout.kind != "group":
                raise ParameterError(
                    f"Cause {cause!r} has effects by {model.layout.kind}, and CauseSpecific needs "
                    "one hazard for each cause. A model from by_cause gives incidence itself."
                )
            if not proportional or model.competing == "incidence":
                raise ParameterError(
                    f"Cause {cause!r} has a {model.loss} model, and CauseSpecific needs a Cox "
                    "model of each cause's own hazard."
                )
        fits = [x for x in named.values() if isinstance(x, Solution)]
        if len(fits) == len(each):
            _check_causes([fit.problem.data for fit in fits])
        self.__setstate__({"models": each, "causes": tuple(named)})

    @property
    def follow_up(self) -> float | None:
        """The last time that the training data of every cause reach."""
        return min((m.follow_up for m in self.models if m.follow_up is not None), default=None)

    @property
    def time_unit(self) -> str | None:
        """The unit of time of the models that record one."""
        return next((model.time_unit for model in self.models if model.time_unit), None)

    def risk(
        self,
        X: Predictors,
        strata: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        *,
        cause: Hashable = None,
    ) -> Floats:
        """The linear predictor of one cause's hazard. Its incidence depends on the others too."""
        return self.models[self._place(cause)].risk(X, strata, offset)

    def incidence(
        self,
        X: Predictors,
        times: ArrayLike,
        strata: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        *,
        cause: Hashable = None,
        warn: bool = True,
    ) -> Floats:
        """The chance of ending by `cause` by each of `times`, with shape (rows, times)."""
        place = self._place(cause)
        return np.array(self._incidences(X, times, strata, offset, warn)[place])

    def survival(
        self,
        X: Predictors,
        times: ArrayLike,
        strata: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        *,
        warn: bool = True,
    ) -> Floats:
        """The chance of escaping every cause up to each of `times`."""
        left: Floats = 1 - self._incidences(X, times, strata, offset, warn).sum(axis=0)
        return left.clip(0)

    def table(self) -> dict[str, list[str] | list[int]]:
        return {
            "cause": [str(cause) for cause in self.causes],
            "penalty": [model.penalty for model in self.models],
            "columns": [int(np.count_nonzero(model.coef)) for model in self.models],
        }

    def caption(self) -> str:
        return f"Cause-specific hazards of {len(self.causes)} causes."

    def _place(self, cause: Hashable) -> int:
        if cause is not None and cause not in self.causes:
            raise ParameterError(unknown_name("cause", cause, [str(x) for x in self.causes]))
        return 0 if cause is None else self.causes.index(cause)

    def _incidences(
        self,
        X: Predictors,
        times: ArrayLike,
        strata: ArrayLike | None,
        offset: ArrayLike | None,
        warn: bool,
    ) -> Floats:
        grid, each = as_times(times), [list(_hazards(m, X, strata, offset)) for m in self.models]
        steps = np.unique(np.concatenate([c.steps for parts in each for c, _ in parts]))

        def hazards(rows: slice, at: Floats) -> Floats:
            return np.array([sum(c.cumulative(eta[rows, None], at) for c, eta in p) for p in each])

        start = np.zeros(len(each[0][0][1]), np.int64)
        found = occupancy(hazards, Moves.of_causes(len(each)), start, steps, grid)
        if warn:
            note_follow_up(grid, self.follow_up)
        return np.moveaxis(found[..., 1:], 2, 0)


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


def _hazards(
    model: Model, X: Predictors, strata: ArrayLike | None, offset: ArrayLike | None
) -> Iterator[tuple[Breslow, Floats]]:
    """Each stratum's curve, with predictors that are minus infinity outside it."""
    eta, parts = model.curves_for(X, strata, offset)
    for curve, rows in parts:
        assert isinstance(curve, Breslow)
        own = np.full(len(eta), -np.inf)
        own[rows] = eta[rows]
        yield curve, own

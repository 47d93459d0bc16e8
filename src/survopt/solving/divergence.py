"""Says which parameters have no finite best value, or no single one."""

from dataclasses import dataclass
from typing import Literal, cast

from survopt.base.arrays import Floats, Ints
from survopt.base.errors import listing, warn
from survopt.forms import Ranks, Task
from survopt.losses import Loss
from survopt.losses.components import ExtraParameters
from survopt.problem import Problem
from survopt.solving.flatness import flat_columns
from survopt.solving.recession import running_columns

INDEPENDENT = 1 - 1e-9  # a column with this leverage among the others is in no dependence

NO_PAIRS = (
    "No pair of rows is comparable: the intervals all overlap, so no event is known to come before "
    "another. The rank loss is zero without any covariate, and the data say nothing about the "
    "coefficients."
)


@dataclass(frozen=True)
class Divergence:
    """What has no finite best value in a fit whose status is "diverged".

    Attributes:
        columns: The positions in X of the covariates whose coefficients run to infinity.
        covariates: Their names.
        parameters: The loss's own parameters that do: those of its `extra_names`, or "intercept".
        scale: Where the scale of a parametric model runs to, if it does.

    Examples:
        >>> import survopt as so
        >>> data = so.SurvivalData([[1.0], [1.0], [0.0], [0.0]], [1, 2, 3, 4], [1, 1, 0, 0])
        >>> fit = so.solve(so.Problem(data, so.losses.Cox()), warn=False)
        >>> fit.status, fit.divergence.columns
        ('diverged', (0,))
    """

    columns: tuple[int, ...] = ()
    covariates: tuple[str, ...] = ()
    parameters: tuple[str, ...] = ()
    scale: Literal["zero", "infinity"] | None = None

    @classmethod
    def of(cls, problem: Problem, task: Task, ray: Floats) -> "Divergence":
        """That of a problem whose objective keeps falling along a ray of a task's coefficients."""
        running, kept = running_columns(task, ray), problem.lowering.kept
        if ExtraParameters.of(problem.loss).has_scale and len(kept) in running:
            return cls(scale="zero" if ray[len(kept)] > 0 else "infinity")
        columns = tuple(kept[running[running < len(kept)]].tolist())
        own = (*ExtraParameters.of(problem.loss).names, "intercept")
        places = running[running >= len(kept)] - len(kept)
        parameters = tuple(dict.fromkeys(own[min(k, len(own) - 1)] for k in places))
        return cls(columns, tuple(problem.data.feature_names[k] for k in columns), parameters)

    @property
    def message(self) -> str:
        """The cause and the remedy, in words."""
        if self.scale == "zero":
            return (
                "The scale runs to zero: the covariates that the penalty leaves free can fit every "
                "time exactly, or the times do not vary, or one time lies in every interval. "
                "Penalise more covariates, or use fewer."
            )
        if self.scale == "infinity":
            return (
                "The scale runs to infinity: no event is bounded from both sides, and rows seen "
                "later are no likelier to have had it, as when all the visits fall in a narrow "
                "window. Only coef / scale is estimated."
            )
        if self.covariates:
            return (
                f"The coefficient of {listing(map(repr, self.covariates))} runs to infinity: the "
                "loss keeps falling along it. Penalise, bound or drop that covariate."
            )
        return (
            f"The loss's parameter {listing(map(repr, self.parameters))} runs to infinity: the "
            "loss keeps falling along it, and no penalty on the coefficients restrains it."
        )


def has_no_pairs(problem: Problem, task: Task) -> bool:
    """Whether a rank loss is zero at zero, because none of its intervals lies before another."""
    if task.null_loss > task.loss.rounding or problem.data.time_upper is None:
        return False
    return all(isinstance(form.standard, Ranks) for form in task.loss.summands())


def warn_if_not_unique(problem: Problem) -> None:
    """Warn of the causes of many minimisers that can be seen without a fit."""
    task = problem.task()
    if has_no_pairs(problem, task):
        warn(NO_PAIRS)
        return
    if not len(task.penalty.unpenalised):
        return
    warn_if_flat(problem)
    free = task.penalty.free.nonzero()[0]
    if len(free) > 1 and len(axes := task.design.span(free).axes) < len(free):
        names = _named(problem, free[(axes**2).sum(axis=0) < INDEPENDENT])
        warn(
            f"The fit is not unique: the unpenalised covariates {names} depend on each other, as "
            "duplicates do, or more covariates than rows. Drop some, or add a ridge penalty."
        )


def _named(problem: Problem, columns: Ints) -> str:
    chosen = problem.lowering.kept[columns[columns < len(problem.lowering.kept)]]
    return listing(repr(problem.data.feature_names[k]) for k in chosen)


def warn_if_flat(problem: Problem) -> None:
    """Warn of unpenalised coefficients that can move without end at no cost."""
    task = problem.task()
    columns = task.penalty.unpenalised
    if len(columns) and columns[0] < len(problem.lowering.kept):
        if (like := problem.lowering.prepared.fitting.recession_loss()) is not problem.loss:
            warn_if_flat(problem.replace(loss=cast(Loss, like)))
        elif names := _named(problem, flat_columns(task, columns)):
            warn(
                f"The data do not bound the coefficient of {names}: the loss stays constant "
                "however far that coefficient moves, as when a group has no events, so the value "
                "shown is one of many. Penalise, bound or drop that covariate."
            )

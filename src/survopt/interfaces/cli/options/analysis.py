"""What `fit` can add to a fit: intervals, the stability of the selection, and checks."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Annotated

from survopt.base.errors import ParameterError
from survopt.interfaces.cli.options.output import output_option
from survopt.interfaces.cli.options.parsing import flag, numbers, option
from survopt.interfaces.terms.names import choice

if TYPE_CHECKING:
    from survopt.losses import Loss

_intervals = partial(option, "Intervals and p-values")
_checks = partial(option, "Checks of the model")

Level = Annotated[float, _intervals("X", "The confidence level.")]
TimeUnit = Annotated[
    str | None,
    output_option(
        "NAME", "The unit of time, such as days, for plots and reports. A saved model keeps it."
    ),
]


def check_level(level: float) -> None:
    if not 0 < level < 1:
        raise ParameterError(f"--level must be between 0 and 1, as in 0.95, not {level:g}.")


def read_times(given: list[str] | None) -> list[float] | None:
    times = numbers(given, "times")
    if not all(0 <= time < float("inf") for time in times or ()):
        raise ParameterError("--times must be finite, and none negative.")
    return times and list(dict.fromkeys(times))


@dataclass(frozen=True)
class AnalysisOptions:
    standard_errors: Annotated[
        bool,
        _intervals(
            None,
            "Add standard errors and intervals; without a penalty, p-values too.",
            "--standard-errors",
        ),
    ] = False
    robust: Annotated[
        bool | None,
        _intervals(
            None,
            "Use robust (sandwich) or model-based standard errors, in the hazards test too. By "
            "default they are robust with clusters, subjects or sampling weights.",
            "--robust/--no-robust",
        ),
    ] = None
    infer: Annotated[
        bool,
        _intervals(None, "Add intervals and p-values that are valid after selection.", "--infer"),
    ] = False
    infer_method: Annotated[
        str | None,
        _intervals(
            "NAME", "debiased (default, if the loss has it) or split.", "--infer-method", "--method"
        ),
    ] = None
    infer_columns: Annotated[
        list[str] | None,
        _intervals("COLUMNS", "The covariates that --infer tests; by default all."),
    ] = None
    level: Level = 0.95
    stability: Annotated[
        bool,
        _checks(
            None,
            "Add stability selection: how often half-samples select each covariate.",
            "--stability",
            "--stability-selection",
        ),
    ] = False
    false_selections: Annotated[
        float | None, _checks("X", "The expected number of false selections to allow (default 1).")
    ] = None
    check_hazards: Annotated[
        bool, _checks(None, "Test the proportional hazards assumption.", "--check-hazards")
    ] = False
    hazards_plot: Annotated[
        str | None,
        _checks(
            "FILE", "Test proportional hazards, and draw the effects over time: .png, .svg or .pdf."
        ),
    ] = None
    residuals: Annotated[str | None, _checks("FILE", "Write the residuals as CSV.")] = None
    residual_kind: Annotated[
        str | None, _checks("NAME", "For cox: martingale (default), deviance, schoenfeld or score.")
    ] = None
    anova: Annotated[
        bool,
        _intervals(
            None,
            "Test each term, such as a spline or a factor, as a whole; in the hazards test too.",
            "--anova",
        ),
    ] = False
    effect: Annotated[
        list[str] | None,
        _intervals(
            "NAME[=X,...]",
            "Add a covariate's effect at these values against the first, as in nodes=0,1,4; or "
            "without values, across its range.",
        ),
    ] = None

    def check(self) -> None:
        """Refuse options that would have no effect."""
        check_level(self.level)
        self.method()
        needs = {"infer_method": "infer", "infer_columns": "infer"}
        needs |= {"false_selections": "stability", "residual_kind": "residuals"}
        for name, needed in needs.items():
            if getattr(self, name) is not None and not getattr(self, needed):
                raise ParameterError(f"{flag(name)} has no effect without {flag(needed)}.")
        if self.residuals in ("martingale", "deviance", "schoenfeld", "score", "censored"):
            raise ParameterError(
                "--residuals takes a file. Write --residuals out.csv --residual-kind "
                f"{self.residuals}."
            )

    def check_loss(self, loss: "Loss") -> None:
        """Refuse, before the fit, a check that this loss does not have."""
        from survopt.losses.components import Description, ModelResiduals

        label = Description.of(loss).label
        kinds = ModelResiduals.of(loss).kinds
        if (self.check_hazards or self.hazards_plot is not None) and "schoenfeld" not in kinds:
            raise ParameterError(
                f"{label} has no test of proportional hazards. Use --loss cox or fine-gray."
            )
        if self.residuals is not None and not kinds:
            raise ParameterError(f"{label} defines no residuals. Leave out --residuals.")
        if self.residual_kind is not None:
            choice(f"{label} residual", self.residual_kind, kinds)

    def method(self) -> str | None:
        return self.infer_method and choice("method", self.infer_method, ("debiased", "split"))

"""What `predict` is to give for each row."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated

from survopt.base.errors import ParameterError
from survopt.interfaces.cli import competing
from survopt.interfaces.cli.options.analysis import Level, TimeUnit, check_level, read_times
from survopt.interfaces.cli.options.output import check_plot, output_option
from survopt.interfaces.cli.options.parsing import numbers, option

prediction_option = partial(option, "Predictions")


@dataclass(frozen=True)
class PredictionOptions:
    times: Annotated[
        list[str] | None,
        prediction_option(
            "TIME,...",
            "Add the survival probability at each of these times, or the probability of each "
            "cause or state.",
        ),
    ] = None
    intervals: Annotated[
        bool,
        prediction_option(
            None,
            "Add confidence limits for those probabilities, from an unpenalised Cox or "
            "parametric model.",
            "--intervals",
            "--interval",
        ),
    ] = False
    level: Level = 0.95
    quantiles: Annotated[
        list[str] | None,
        prediction_option("Q,...", "Add these quantiles of the survival time."),
    ] = None
    restricted_mean: Annotated[
        float | None,
        prediction_option("TIME", "Add the restricted mean survival time up to this time."),
    ] = None
    competing_model: Annotated[
        list[str] | None,
        prediction_option("FILE", competing.HELP),
    ] = None
    by_row: Annotated[
        bool,
        prediction_option(
            None, "Predict for each row, even if rows are periods of subjects.", "--by-row"
        ),
    ] = False
    plot: Annotated[
        str | None, output_option("FILE", "Draw the first seven curves: .png, .svg or .pdf.")
    ] = None
    time_unit: TimeUnit = None
    start: Annotated[
        str | None,
        prediction_option(
            "STATE", "For a multi-state model: the state at time 0; by default the usual one."
        ),
    ] = None

    @property
    def at(self) -> list[float]:
        return read_times(self.times) or []

    @property
    def shares(self) -> list[float]:
        return numbers(self.quantiles, "quantiles") or []

    def check(self) -> None:
        check_level(self.level)
        check_plot(self.plot, "plot")
        if not self.at and (self.intervals or self.competing_model):
            needy = "--intervals" if self.intervals else "--competing-model"
            raise ParameterError(f"{needy} needs --times.")
        if not all(0 < q < 1 for q in self.shares):
            raise ParameterError("--quantiles must be between 0 and 1, as in 0.25.")

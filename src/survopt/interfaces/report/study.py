"""What a report is made from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from survopt.analysis.inference.anova import Anova
from survopt.analysis.inference.effect_curve import EffectCurve
from survopt.analysis.inference.hazards import HazardsCheck
from survopt.analysis.inference.infer import Inference
from survopt.analysis.inference.stability import StabilitySelection
from survopt.analysis.inference.standard_errors import Summary
from survopt.analysis.prediction.model import Model
from survopt.analysis.validation.evaluation import Evaluation
from survopt.analysis.validation.out_of_fold import OutOfFold
from survopt.data import SurvivalData
from survopt.interfaces.presentation.effects import EffectTable
from survopt.interfaces.presentation.tuned import Mixing, Tuned
from survopt.solving.paths.path import Path
from survopt.solving.selection.result import SolutionSet
from survopt.solving.solution import Solution


@dataclass(frozen=True)
class Study:
    """A fit and all that was found around it. A part that could not be found is None.

    Attributes:
        source: The table's path.
        checksum: Its SHA-256.
        outcome: The names of the time and event columns.
        tuned: How alpha was chosen, or None if it was given.
        held_out: Scores of rows that took no part in the fit or the tuning that scored them.
        command: What reproduces the page.
        notes: Every note and warning of the run.
        evaluation: The measures of `held_out`.
        model: What predicts from the fit.
        tests: The test of each term.
        curves: The effect of each covariate that has a spline or a polynomial.
        unit: The unit of time.
        penalty_name: What the command called the penalty.
        other_files: The SHA-256 of each further file that was read.
        solution_set: The range of each coefficient over all the minimisers.
        fold_column: The column whose values were the folds, if one was.
        mixing: The mix of the penalty's terms that was chosen, if several were tried.
    """

    source: str
    checksum: str | None
    outcome: tuple[str, str]
    solution: Solution
    tuned: Tuned | None
    path: Path | None
    summary: Summary | None
    held_out: OutOfFold | None
    seed: int
    command: str
    notes: tuple[str, ...]
    inference: Inference | None = None
    evaluation: Evaluation | None = None
    hazards: HazardsCheck | None = None
    stability: StabilitySelection | None = None
    model: Model | None = None
    tests: Anova | None = None
    curves: tuple[EffectCurve, ...] = ()
    unit: str | None = None
    penalty_name: str = ""
    other_files: Mapping[str, str] = field(default_factory=dict)
    solution_set: SolutionSet | None = None
    mixing: Mixing | None = None
    fold_column: str | None = None

    @cached_property
    def effects(self) -> EffectTable:
        """Those of the fitted model, and not of the tests in `inference`."""
        return EffectTable(self.solution, self.summary, self.tests)


class CohortStudy(NamedTuple):
    """A saved model, judged on the cohort in the file `source`."""

    model: Model
    data: SurvivalData
    evaluation: Evaluation
    unit: str | None
    model_file: str
    source: str
    checksums: Mapping[str, str]
    seed: int
    command: str
    notes: tuple[str, ...]

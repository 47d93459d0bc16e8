"""How alpha is chosen when it is not given."""

import re
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, cast

import survopt
from survopt.base.errors import ParameterError
from survopt.interfaces.cli.interrupt import on_threads
from survopt.interfaces.cli.options.output import output_option
from survopt.interfaces.cli.options.parsing import flag, kept_labels, numbers, option
from survopt.interfaces.cli.options.penalty import PenaltyOptions
from survopt.interfaces.cli.options.solver import GridOptions
from survopt.interfaces.cli.terminal import Advance
from survopt.interfaces.terms.names import choice

if TYPE_CHECKING:
    from survopt.analysis.tuning.criteria import Criterion, Selection
    from survopt.analysis.tuning.curves import CrossValidation
    from survopt.analysis.validation.out_of_fold import OutOfFold
    from survopt.data import SurvivalData
    from survopt.interfaces.presentation.tuned import Mixing, Tuned
    from survopt.penalties import Penalty
    from survopt.problem import Problem
    from survopt.solving.solution import Solution

OUTER_FOLDS = 5  # for a report where --folds is loo: a fold of one row has no pairs to rank

_tuning = partial(option, "Tuning (without --alpha)")
_CROSS_VALIDATION_ONLY = (
    "repeats",
    "score",
    "horizon",
    "rule",
    "l1_ratios",
    "screen",
    "relax",
    "mixes",
)


@dataclass(frozen=True)
class TuningOptions:
    grid: GridOptions
    folds: Annotated[
        str,
        _tuning(
            "N|loo|COLUMN",
            "The number of folds of cross-validation; loo to leave out one cluster at a time; or "
            "a column, such as the centre, to leave out one of its values at a time.",
            "--folds",
            "--cv",
        ),
    ] = "5"
    repeats: Annotated[
        int | None, _tuning("N", "The number of times to repeat cross-validation; by default 1.")
    ] = None
    score: Annotated[
        str | None,
        _tuning(
            "NAME",
            "The held-out score: loss, difference (Verweij and van Houwelingen), concordance, "
            "uno or auc.",
            "--score",
            "--scoring",
        ),
    ] = None
    horizon: Annotated[float | None, _tuning("TIME", "The time at which the AUC is measured.")] = (
        None
    )
    rule: Annotated[
        str | None,
        _tuning(
            "min|1se",
            "Choose the best alpha (default), or the largest within one standard error of it.",
        ),
    ] = None
    l1_ratios: Annotated[
        list[str] | None,
        _tuning("X,...", "Also tune the elastic net's --l1-ratio over these values."),
    ] = None
    screen: Annotated[
        int | None,
        _tuning(
            "N",
            "Keep the N covariates with the strongest marginal association, chosen afresh in "
            "each fold.",
        ),
    ] = None
    criterion: Annotated[
        str | None,
        _tuning(
            "NAME",
            "Tune by an information criterion in place of cross-validation: aic, bic, cp, gcv or "
            "gcv-aic.",
        ),
    ] = None
    seed: Annotated[
        int, _tuning("N", "The random seed of the folds and of any resampling.", min=0)
    ] = 0
    n_jobs: Annotated[
        int | None,
        _tuning(
            "N", "The number of folds to fit in parallel; -1 for all cores.", "--n-jobs", "--jobs"
        ),
    ] = None
    rescale: Annotated[
        bool,
        output_option(
            None,
            "Rescale an elastic net's coefficients as Zou and Hastie do, in tuning and in the "
            "saved model too.",
            "--rescale",
        ),
    ] = False

    relax: Annotated[
        bool,
        _tuning(
            None,
            "Tune a relaxed fit: a weighted average with the unpenalised refit of the selected "
            "covariates.",
            "--relax",
        ),
    ] = False
    mixes: Annotated[
        list[str] | None,
        _tuning(
            "X,...",
            "Also tune the factor on the later terms of a sum, such as lasso+fused, over these "
            "values.",
            "--mixes",
            "--mix",
        ),
    ] = None

    def check(self, *penalties: PenaltyOptions) -> None:
        """Refuse options that would have no effect."""
        values = {name: getattr(self, name) for name in _CROSS_VALIDATION_ONLY}
        given = [name for name, value in values.items() if value is not None and value is not False]
        if self.criterion and given:
            raise ParameterError(f"{flag(given[0])} is for cross-validation, not for --criterion.")
        given += [*self.grid.arguments(), *(["criterion"] if self.criterion else [])]
        if given and not any(penalty.lacks_alpha for penalty in penalties):
            raise ParameterError(
                f"{flag(given[0])} is for tuning, but there is no alpha to choose. Leave it out, "
                "or give a penalty without --alpha."
            )
        if self.l1_ratios and not any(penalty.takes("l1_ratio") for penalty in penalties):
            names = " or ".join(penalty.name for penalty in penalties)
            raise ParameterError(
                f"--l1-ratios does not apply to the penalty {names}. Use elastic-net."
            )
        if self.mixes:
            self._check_mixes(penalties)
        if re.fullmatch(r"[-+.\d]*", self.folds) and not self.folds.isdecimal():
            raise ParameterError(
                f"--folds must be a whole number, loo or a column's name, not {self.folds!r}."
            )
        self._rule()

    def _check_mixes(self, penalties: "tuple[PenaltyOptions, ...]") -> None:
        if not self._mixes or not all(0 <= mix < float("inf") for mix in self._mixes):
            raise ParameterError("--mixes must be finite, and none negative, as in 0.1,1,10.")
        if self.l1_ratios:
            raise ParameterError("Give --mixes or --l1-ratios, not both.")
        if len(penalties) > 1:
            raise ParameterError("--mixes applies to one penalty. Compare the others apart.")
        if sum(part.awaits("alpha") for part in penalties[0].parts) < 2:
            raise ParameterError(
                f"--mixes needs a sum of penalties, and {penalties[0].name} has one term to tune. "
                "Give one such as --penalty lasso+fused, or --l1-ratios for an elastic net."
            )

    @property
    def _mixes(self) -> list[float]:
        return list(dict.fromkeys(numbers(self.mixes, "mixes") or ()))

    def _candidates(self, penalty: "Penalty | None") -> "list[Penalty] | None":
        from survopt.interfaces.terms.mixture import with_mix

        return [with_mix(penalty, mix) for mix in self._mixes] if penalty and self.mixes else None

    def mixing(self, problem: "Problem", tuned: "Tuned | None") -> "Mixing | None":
        """The mixes that were tried, and the one that was chosen."""
        from survopt.interfaces.presentation.tuned import Mixing

        if not (candidates := self._candidates(problem.penalty)):
            return None
        winner = cast("CrossValidation", tuned).penalty
        return Mixing(self._mixes[candidates.index(cast("Penalty", winner))], self._mixes)

    @property
    def columns(self) -> list[str]:
        """The column of the table that gives the folds, if one does."""
        return [] if self.folds.isdecimal() or self.folds == "loo" else [self.folds]

    def tune(
        self, problem: "Problem", solver: dict[str, Any], advance: Advance
    ) -> "tuple[Solution, Tuned]":
        """The chosen fit, and how it was chosen."""
        if self.criterion:
            chosen = self._by_criterion(problem, solver)
            return chosen.solution, chosen
        with on_threads():
            cv = survopt.cross_validate(
                problem,
                n_jobs=self.n_jobs,
                progress=advance,
                **self._search(problem.data, problem.penalty),
                **solver,
            )
        return (cv.solution if self._rule() == "min" else cv.solution_1se), cv

    def held_out(
        self,
        problem: "Problem",
        tunes: bool,
        solver: dict[str, Any],
        advance: Advance,
        times: Any = None,
    ) -> "OutOfFold":
        """Scores from fits that repeat the whole procedure without the rows that they score."""
        with on_threads():
            return survopt.out_of_fold(
                problem,
                times=times,
                progress=advance,
                **self.outer_loop(problem.data, tunes, solver, problem.penalty),
            )

    def outer_loop(
        self,
        data: "SurvivalData",
        tunes: bool,
        solver: dict[str, Any],
        penalty: "Penalty | None" = None,
    ) -> dict[str, Any]:
        """The arguments with which `out_of_fold` and `compare` repeat this tuning in each fold."""
        recipe: dict[str, Any] = {
            "tune": tunes and self._search(data, penalty),
            "rule": self._rule(),
            **solver,
        }
        if self.criterion:
            recipe = {"tune": partial(self._fit_by_criterion, solver)}
        folds = OUTER_FOLDS if self.folds == "loo" else self._folds(data)
        return {"folds": folds, "seed": self.seed, "n_jobs": self.n_jobs, **recipe}

    def _fit_by_criterion(self, solver: dict[str, Any], problem: "Problem") -> "Solution":
        if problem.penalty is None or problem.penalty.level is None:
            return survopt.solve(problem, **solver)
        return self._by_criterion(problem, solver).solution

    def _rule(self) -> str:
        return choice("rule", self.rule or "min", ("min", "1se"))

    def _by_criterion(self, problem: "Problem", solver: dict[str, Any]) -> "Selection":
        name = cast("Criterion", str(self.criterion).lower())
        return survopt.select_alpha(problem, name, **self.grid.arguments(), **solver)

    def _folds(self, data: "SurvivalData") -> Any:
        """A number, "loo", or each row's fold."""
        if not self.columns:
            return int(self.folds) if self.folds.isdecimal() else self.folds
        return kept_labels(data, self.folds, "folds")

    def _search(self, data: "SurvivalData", penalty: "Penalty | None") -> dict[str, Any]:
        return {
            "folds": self._folds(data),
            "repeats": 1 if self.repeats is None else self.repeats,
            "seed": self.seed,
            "score": self.score,
            "horizon": self.horizon,
            "l1_ratios": numbers(self.l1_ratios, "l1_ratios"),
            "penalties": self._candidates(penalty),
            "screen": self.screen,
            "rescale": self.rescale,
            "relax": self.relax,
            **self.grid.arguments(),
        }

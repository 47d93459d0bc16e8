"""How alpha was chosen, in words and as a record."""

from typing import Any, NamedTuple, TypeAlias

from survopt.analysis.shortfall import empty_model
from survopt.analysis.tuning.criteria import Selection
from survopt.analysis.tuning.curves import CrossValidation
from survopt.solving.solution import Solution

Tuned: TypeAlias = CrossValidation | Selection


class Mixing(NamedTuple):
    """The factors that were tried on the later terms of a sum of penalties, and the best."""

    mix: float
    mixes: list[float]

    def __str__(self) -> str:
        tried = ", ".join(f"{mix:g}" for mix in self.mixes)
        return (
            f"The best mix of those tried ({tried}) is {self.mix:g}. It multiplies each term of "
            "the penalty but the first."
        )


def tuning_text(
    tuned: Tuned, alpha: float | None, fit: Solution | None = None, mixing: Mixing | None = None
) -> str:
    """`fit` is the chosen one. It tells the two rules apart where they differ only in the blend."""
    if fit is None:
        simpler = isinstance(tuned, CrossValidation) and alpha != tuned.alpha
        fit = getattr(tuned, "solution_1se" if simpler else "solution")
    lines = [_how(tuned, alpha, fit), str(mixing or ""), tuned.grid_note, empty_model(fit)]
    return "\n".join(filter(None, lines))


def _how(tuned: Tuned, alpha: float | None, fit: Solution) -> str:
    if isinstance(tuned, Selection):
        return f"Alpha {alpha:.6g} has the least {tuned.criterion} of {len(tuned.alphas)} tried."
    mix = "" if tuned.l1_ratio is None else f" with an l1_ratio of {tuned.l1_ratio:g}"
    if (gamma := getattr(fit, "gamma", 1)) < 1:
        mix += f", relaxed to {gamma:g} of the penalised fit and {1 - gamma:g} of its refit,"
    best, sparser = (
        f"alpha {tuned.alphas[k]:.6g} ({tuned.n_nonzero[k]:,} non-zero)"
        for k in (tuned.index, tuned.index_1se)
    )
    return (
        f"Alpha {alpha:.6g}{mix} was chosen by cross-validation over {len(tuned.splits)} folds "
        f"(seed {tuned.seed}).\nThe best {tuned.label} is at {best};\n"
        f"the largest within a standard error of it is {sparser}."
    )


def tuning_record(tuned: Tuned) -> dict[str, Any]:
    keys = ["criterion", "alpha", "alphas", "values", "df"]
    if isinstance(tuned, CrossValidation):
        keys = ["score", "greater_is_better", "seed", "alpha", "alpha_1se", "l1_ratio"]
        keys += ["alphas", "scores", "errors", "n_nonzero"]
        keys += [] if tuned.gamma is None else ["gamma", "gamma_1se"]
    return {key: getattr(tuned, key) for key in keys}

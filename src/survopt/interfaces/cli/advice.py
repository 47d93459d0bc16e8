"""What to tell a user who is kept waiting: why the work is slow, and the flags that shorten it."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from survopt.problem import Problem

ON_KNOTS = (
    "The knots of a Gehan path grow with the pairs of rows. Raise --min-ratio, or leave out "
    "--exact to fit a grid of alphas."
)
ON_CHECKING = (
    "The outside solvers are far slower than the native one on large data. Choose among them with "
    "--backends, or set --time-limit."
)
ON_REPORTING = (
    "The report repeats the whole fit, tuning included, for each fold. Give --alpha, fewer "
    "--folds, or --n-jobs -1."
)
ON_COMPARING = (
    "Each pair is tuned afresh in each fold. Give fewer --n-alphas or --folds, a larger "
    "--min-ratio, or --n-jobs -1."
)


def on_solving(problem: "Problem", backend: str) -> str:
    return f"{_causes(problem, backend)}--time-limit ends the fit early."


def on_path(problem: "Problem", backend: str) -> str:
    return f"{_causes(problem, backend)}Give fewer --n-alphas, or raise --min-ratio."


def on_tuning(problem: "Problem", backend: str) -> str:
    return (
        f"Tuning fits many alphas. {_causes(problem, backend)}Give --alpha, fewer --n-alphas or "
        "--folds, a larger --min-ratio, or --n-jobs -1."
    )


def _causes(problem: "Problem", backend: str) -> str:
    causes = ""
    if problem.iterated:
        causes += "With this loss or penalty, each fit is a loop of convex fits. "
    if backend not in ("auto", "native"):
        causes += "--backend auto is usually far faster. "
    return causes

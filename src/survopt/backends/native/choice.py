"""The one place where the native backend decides how to solve a task."""

from collections.abc import Iterator
from functools import cache, partial
from typing import Literal, TypeAlias

from survopt.backends.native.reduction import solve_reduced
from survopt.backends.request import Candidate, Request, Solver
from survopt.forms import Hinges, Ranks, Task
from survopt.forms.atoms.kernels import has_table
from survopt.forms.atoms.restriction import can_screen

NativeMethod: TypeAlias = Literal[
    "proximal Newton", "simplex", "smoothing", "augmented Lagrangian", "splitting"
]

SIMPLEX_ROWS = 300  # beyond these the loss is so nearly smooth that pivots lose to Newton steps
SMOOTHED_PAIRS = 3e7  # about 7,000 rows, from which enough pairs lie near their kinks
SMOOTHED_ASPECT = 1000  # rows a column; with more, its work arrays would be larger than X
HINGES_A_ROW = 8  # the compiled Lagrangian copies a row of the design for each kink


def choose_methods(task: Task, max_iter: int | None = None) -> tuple[NativeMethod, ...]:
    """The method for a task, followed by the one that takes over if it gets stuck.

    Args:
        task: The task.
        max_iter: The caller's limit. For ranks it counts rounds of the augmented Lagrangian.
    """
    loss, form, n = task.loss, task.penalty, task.design.shape[0]
    if loss.differentiable and has_table(form):
        # If the penalty sets no coefficient to zero and the columns outnumber the rows, the Hessian
        # is singular and first-order sweeps converge slowly.
        if form.split and task.size > n and not can_screen(form):
            return ("splitting",)
        # Only first-order sweeps can stall and need a fallback. They are used for coupled
        # penalties, and where a ridge leaves too many non-zero coefficients to factorise.
        by_sweeps = form.atoms or (task.size > 2 * n and form.separable.ridged)
        return ("proximal Newton", "splitting") if by_sweeps else ("proximal Newton",)
    if isinstance(loss, Ranks) and has_table(form):
        return _for_ranks(task, loss) if max_iter is None else ("augmented Lagrangian",)
    if isinstance(loss, Hinges) and has_table(form) and loss.size <= HINGES_A_ROW * n:
        return ("augmented Lagrangian",)
    return ("splitting",)


def _for_ranks(task: Task, loss: Ranks) -> tuple[NativeMethod, ...]:
    if loss.n_rows <= SIMPLEX_ROWS and task.size > 0 and task.penalty.parts <= {"l1"}:
        return ("simplex", "augmented Lagrangian")
    if loss.hinges.size >= SMOOTHED_PAIRS and loss.n_rows <= SMOOTHED_ASPECT * task.size:
        return ("smoothing", "augmented Lagrangian")
    return ("augmented Lagrangian",)


def solve_by_choice(request: Request) -> Iterator[Candidate]:
    """Ever better answers to any task, each with the name of its method."""
    task, previous = request.task, request.previous
    methods = choose_methods(task, request.max_iter)
    # A fallback that took over at one alpha keeps the rest of the path. Smoothing is always tried
    # again, since it declines cheaply.
    if previous and previous.method in methods and "smoothing" not in methods:
        methods = methods[methods.index(previous.method) :]
    for method in methods:
        solver = _solver(method)
        # A change of variables would hide the columns that split atoms are stated on.
        reducible = method != "splitting" and not task.penalty.split
        for answer in solve_reduced(solver, request) if reducible else solver(request):
            # A latent norm is solved on copies of the columns, by a method that has named itself.
            previous = answer.by(answer.method or method)
            yield previous
            if answer.stopped:
                return
        request = request.with_task(task, previous)


@cache
def _solver(method: NativeMethod) -> Solver:
    """Each is imported when it is first needed, which keeps start-up short."""
    if method == "proximal Newton":
        from survopt.backends.native.smooth.solver import solve_smooth

        return solve_smooth
    if method == "splitting":
        from survopt.backends.native.splitting.columns import solve_restated

        return partial(solve_restated, solve_by_choice)
    if method == "simplex":
        from survopt.backends.native.ranks.simplex.solver import solve_by_simplex

        return solve_by_simplex
    if method == "smoothing":
        from survopt.backends.native.ranks.smoothing import solve_by_smoothing

        return solve_by_smoothing
    from survopt.backends.native.ranks.rounds import solve_by_rounds

    return solve_by_rounds

"""The one place where the native backend decides how to solve a task.

docs/native.md and docs/native-ranks.md tabulate these choices, and describe each method.
"""

from collections.abc import Iterator
from functools import cache
from typing import Literal, TypeAlias

from survopt.backends.native.copies import form_on_copies, solve_on_copies
from survopt.backends.native.reduction import solve_reduced
from survopt.backends.native.splitting.limits import fits_densely
from survopt.backends.native.splitting.terms import Splitting
from survopt.backends.request import Candidate, Request, Solver
from survopt.forms import Hinges, Ranks, Task
from survopt.forms.atoms.kernels import has_table
from survopt.forms.atoms.restriction import can_screen

NativeMethod: TypeAlias = Literal[
    "proximal Newton",
    "simplex",
    "smoothing",
    "augmented Lagrangian",
    "proximal point",
    "splitting",
]

# These two decline or stall cheaply, so a path tries them again at each alpha. Once any other
# method has had to hand over, its successor keeps the rest of the path.
RETRIED = ("smoothing", "proximal point")
# A change of variables would hide the columns that the split atoms of these are stated on.
IN_GIVEN_VARIABLES = ("proximal point", "splitting")

SIMPLEX_ROWS = 300  # beyond these the loss is so nearly smooth that pivots lose to Newton steps
SMOOTHED_PAIRS = 3e7  # about 7,000 rows, from which enough pairs lie near their kinks
SMOOTHED_ASPECT = 1000  # rows a column; with more, its work arrays would be larger than X
HINGES_A_ROW = 8  # the compiled Lagrangian copies a row of the design for each kink


def choose_methods(task: Task, max_iter: int | None = None) -> tuple[NativeMethod, ...]:
    """The method for a task, followed by those that take over if it gets stuck.

    Args:
        task: The task.
        max_iter: The caller's limit. For ranks it counts rounds of the augmented Lagrangian, so
            giving one also chooses that method.
    """
    loss, form, n = task.loss, task.penalty, task.design.shape[0]
    if loss.differentiable and has_table(form):
        # Split atoms that set no coefficient to zero, as in `Fused` alone, give no working set.
        # With more columns than rows the Hessian is then singular, and sweeps converge slowly.
        if form.split and task.size > n and not can_screen(form):
            return _by_splitting(task)
        # Only first-order sweeps can stall and need a fallback. They are used for coupled
        # penalties, and where a ridge leaves too many non-zero coefficients to factorise.
        by_sweeps = form.atoms or (task.size > 2 * n and form.separable.ridged)
        return ("proximal Newton", *_by_splitting(task)) if by_sweeps else ("proximal Newton",)
    if isinstance(loss, Ranks) and has_table(form):
        return _for_ranks(task, loss) if max_iter is None else ("augmented Lagrangian",)
    if isinstance(loss, Hinges) and has_table(form) and loss.size <= HINGES_A_ROW * n:
        return ("augmented Lagrangian",)
    return _by_splitting(task)


def _for_ranks(task: Task, loss: Ranks) -> tuple[NativeMethod, ...]:
    if loss.n_rows <= SIMPLEX_ROWS and task.size > 0 and task.penalty.parts <= {"l1"}:
        return ("simplex", "augmented Lagrangian")
    if loss.n_pairs >= SMOOTHED_PAIRS and loss.n_rows <= SMOOTHED_ASPECT * task.size:
        return ("smoothing", "augmented Lagrangian")
    return ("augmented Lagrangian",)


def _by_splitting(task: Task) -> tuple[NativeMethod, ...]:
    """The proximal point method where it applies, as it is quicker; then splitting in any case."""
    if not task.loss.differentiable or not fits_densely(task.design):
        return ("splitting",)
    form = task.penalty
    if not has_table(form):
        terms = Splitting.of(form)
        # With quadratic atoms the proximal point method's system is as large as the support, so
        # it needs a term that keeps the support small.
        selects = terms.joined or form.coupled or form.l1.any()
        if terms.kinked or (terms.quadratic and not selects):
            return ("splitting",)
    return ("proximal point", "splitting")


def solve_by_choice(request: Request) -> Iterator[Candidate]:
    """Ever better answers to any task, each with the name of its method."""
    task, previous = request.task, request.previous
    if task.penalty.split and (lifted := form_on_copies(task.penalty)):
        yield from solve_on_copies(solve_by_choice, request, *lifted)
        return
    methods = choose_methods(task, request.max_iter)
    if previous and previous.method in methods[1:]:
        gave_up = methods[: methods.index(previous.method)]
        methods = tuple(method for method in methods if method in RETRIED or method not in gave_up)
    for method in methods:
        solver = _solver(method)
        reducible = method not in IN_GIVEN_VARIABLES and not task.penalty.split
        for answer in solve_reduced(solver, request) if reducible else solver(request):
            previous = answer.by(method)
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
    if method == "proximal point":
        from survopt.backends.native.splitting.dual_newton import solve_by_proximal_points

        return solve_by_proximal_points
    if method == "splitting":
        from survopt.backends.native.splitting.rounds import solve_by_splitting

        return solve_by_splitting
    if method == "simplex":
        from survopt.backends.native.ranks.simplex.solver import solve_by_simplex

        return solve_by_simplex
    if method == "smoothing":
        from survopt.backends.native.ranks.smoothing import solve_by_smoothing

        return solve_by_smoothing
    from survopt.backends.native.ranks.rounds import solve_by_rounds

    return solve_by_rounds

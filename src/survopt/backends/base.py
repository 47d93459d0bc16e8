"""What a backend must supply."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar, cast

from survopt.backends.capabilities import PartsOfPrograms, reachable_form, refused_terms
from survopt.backends.request import Candidate, Request, Solver
from survopt.forms import LossForm, Task
from survopt.released.paths import keep_old_names

keep_old_names(__name__)

__all__ = ["Backend", "Candidate", "Request", "Solver"]


class Backend(ABC):
    """A solver. Declare `name`, `losses` and `programs`, and supply `solve`; the rest is optional.

    A backend that takes `Hinges` is also given `Ranks`, by constraint generation on the pairs. One
    that takes `Squares` is also given every `Smooth` loss, by Newton's method.

    Attributes:
        name: What results and the command line call it.
        losses: The loss forms that `solve` takes.
        programs: It takes every atom whose `program_kind` is among these: "linear", "quadratic"
            or "conic". With "prox" it also takes an atom known only by its proximal operator.
        penalties: The simple terms that it takes, among "l1", "ridge", "bounds", "groups" (one
            group norm) and "budget" (one L1 ball). They make up the `core` of a penalty form. By
            default it takes those that its `programs` can state.
        tol: The duality gap asked of it by default.
        rounds: Whether it snaps an outside solver's answers to exact zeros and ties, and returns
            the unrounded point as `Candidate.raw`.

    Examples:
        >>> import numpy as np
        >>> import survopt as so
        >>> class NormalEquations(so.backends.Backend):
        ...     name, losses, penalties = "normal", (so.forms.Squares,), frozenset({"ridge"})
        ...
        ...     def solve(self, request):
        ...         X, loss = request.task.design.dense(), request.task.loss
        ...         gram = X.T * loss.weights @ X + np.diag(request.task.penalty.ridge)
        ...         coef = np.linalg.solve(gram, X.T @ (loss.weights * loss.response))
        ...         return so.backends.Candidate(coef)
        >>> problem = so.Problem(so.datasets.load_wpbc(), so.losses.Cox(), so.penalties.Ridge(1))
        >>> so.solve(problem, NormalEquations()).status
        'optimal'
    """

    name: str
    losses: ClassVar[tuple[type[LossForm], ...]]
    programs: ClassVar[frozenset[str]] = frozenset()
    penalties: ClassVar[frozenset[str]] = cast("frozenset[str]", PartsOfPrograms())
    tol: float = 1e-6
    rounds: ClassVar[bool] = False

    @abstractmethod
    def solve(self, request: Request) -> Candidate | Iterator[Candidate]:
        """One answer, or ever better ones: the next is asked for until one is certified.

        Raises:
            SolverError: If there are no coefficients to judge.
        """

    def missing(self) -> str | None:
        """How to install the solver, if it is not installed."""
        return None

    def route(self, loss: LossForm) -> type[LossForm] | None:
        """The form in which this backend receives a loss, directly or by a reduction; else None."""
        return reachable_form(loss, self.losses, self.programs, self.route)

    def refusal(self, task: Task) -> str | None:
        """Why this backend cannot take a task, or None if it can. This builds no matrix."""
        if self.route(task.loss) is None:
            return f"{self.name} does not take {task.loss.kind}"
        terms = refused_terms(task.penalty, self.penalties, self.programs)
        return f"{self.name} does not take {' or '.join(terms)}" if terms else None

    def staged(self, solve: Solver, loss: LossForm) -> Solver:
        """`solve`, wrapped in the reductions that restate a loss in the form of `route`."""
        from survopt.backends.reductions.pipeline import restated  # which a native fit never loads

        return restated(solve, loss, self.route(loss))

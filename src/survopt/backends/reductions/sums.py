"""Gives a backend for hinges a sum of losses.

The loss is `sum_k f_k loss_k`, with positive factors `f`. Every rewrite here is exact:

- One piecewise-linear part keeps its form, and the penalty is divided by its factor.
- Several become one `Hinges`, with their rows stacked and their costs multiplied by their factors.
- In an exported program, least-squares parts join the penalty as a `Distance`.

In a fit, the quadratic model of all the smooth parts is such a `Distance` in each step of
`newton.py`, which has that method and its source.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from survopt.backends.request import Candidate, Request, Solver
from survopt.base.arrays import Floats, floats
from survopt.forms import (
    DenseDesign,
    Hinges,
    LossForm,
    Pairs,
    PenaltyForm,
    Ranks,
    SmoothTotal,
    Squares,
    Task,
    Total,
)
from survopt.forms.atoms.jacobian import Jacobian
from survopt.forms.atoms.optional import Epigraph, ProgramKind
from survopt.forms.atoms.proximal import ProxResult, Semismooth


@dataclass(frozen=True, eq=False)
class Distance(Semismooth):
    """`weight x norm(z - centre)^2 / 2`: the model of a sum's smooth parts, as part of a penalty.

    Constraint generation, the programs and the rounding then need no case for a sum.
    """

    centre: Floats
    weight: float = 1.0

    @property
    def size(self) -> int:
        return len(self.centre)

    @property
    def slopes(self) -> Floats:
        return np.zeros(self.size)

    @property
    def curvatures(self) -> Floats:
        return np.full(self.size, self.weight)

    def value(self, z: Floats) -> float:
        return self.weight * float((z - self.centre) @ (z - self.centre)) / 2

    def prox(self, z: Floats, step: float) -> Floats:
        return self.centre + (z - self.centre) / (1 + step * self.weight)

    def prox_with_jacobian(self, centre: Floats, slope: Floats, step: float) -> ProxResult:
        point, rate = self.prox(centre + step * slope, step), 1 / (1 + step * self.weight)
        slope = self.weight * (point - self.centre)
        return ProxResult(point, slope, lambda: Jacobian(np.full(self.size, rate)))

    def conjugate(self, v: Floats) -> float:
        return float(v @ (self.centre + v / (2 * self.weight)))

    def scaled(self, factor: float) -> Self:
        return replace(self, weight=factor * self.weight)

    @property
    def program_kind(self) -> ProgramKind:
        return "quadratic"

    def epigraph(self) -> Epigraph:
        """It leaves out a constant, which moves no answer."""
        return Epigraph.of(-self.weight * self.centre)._replace(curvature=self.curvatures)


def as_hinges(form: LossForm) -> Hinges:
    hinges = getattr(form, "hinges", None)
    assert isinstance(hinges, Hinges)
    return hinges


def kinked_forms(loss: LossForm) -> list[LossForm]:
    """The piecewise-linear parts of a loss, as solvers see them."""
    return [form.standard for form in loss.summands() if not form.differentiable]


def count_pairs(loss: LossForm) -> int:
    """The number of pairs of rows in a loss. None is formed."""
    forms = kinked_forms(loss)
    return sum(as_hinges(form).size for form in forms if isinstance(form, Ranks | Pairs))


def _stacked(loss: Total) -> Hinges:
    parts = [(part, as_hinges(form)) for part, form, _ in loss.kinked]
    return Hinges(
        sparse.vstack([h.matrix if p.reader is None else h.matrix @ p.reader for p, h in parts]),
        np.concatenate([hinges.constants for _, hinges in parts]),
        np.concatenate([part.factor * hinges.costs for part, hinges in parts]),
    )


def written_out(task: Task) -> tuple[Task, float]:
    """The task on plain hinges or squares, if it has such a form, and what its program omits."""
    loss = task.loss
    if isinstance(loss.standard, Ranks):
        return replace(task, loss=as_hinges(loss)), 0.0
    if not isinstance(loss, Total | SmoothTotal):
        return task, 0.0
    rows, response = [np.zeros((0, task.size))], [np.zeros(0)]
    for part in loss.parts:
        if isinstance(form := part.form, Squares):
            roots = np.sqrt(part.factor * form.weights)
            rows.append(roots[:, None] * part.read(task.design.dense()))
            response.append(roots * form.response)
        elif form.differentiable:
            return task, 0.0
    matrix, centre = np.vstack(rows), np.concatenate(response)
    if not isinstance(loss, Total):
        squares = Squares(centre, np.ones(len(centre)), intercept=False)
        return replace(task, design=DenseDesign(matrix), loss=squares), 0.0
    penalty = task.penalty + PenaltyForm.of(task.size, atoms=[Distance(centre, matrix=matrix)])
    return replace(task, loss=_stacked(loss), penalty=penalty), float(centre @ centre) / 2


def kinked_parts(solve: Solver, request: Request) -> Iterator[Candidate]:
    """Answers for a sum of piecewise-linear losses, given as one loss.

    A single part stays as it is, so that its pairs can be generated as needed. Several have all
    their hinges formed and stacked.
    """
    task, loss, last = request.task, request.task.loss, request.previous
    assert isinstance(loss, Total)
    if len(loss.kinked) == 1:
        ((part, form, _),) = loss.kinked
        design = task.design if part.reader is None else DenseDesign(part.read(task.design.dense()))
        penalty, null_loss = task.penalty.scaled(1 / part.factor), task.null_loss / part.factor
        alone = replace(task, design=design, loss=form, penalty=penalty, null_loss=null_loss)
        back = [part.factor] * len(task.penalty.split)
        previous = last and last.with_multipliers([1 / factor for factor in back])
        for answer in solve(replace(request, task=alone.standard(), previous=previous)):
            yield answer.with_multipliers(back)
        return
    forms = kinked_forms(loss)
    stacked = _stacked(loss)

    def dual(shares: Floats) -> Floats:
        each = np.split(shares, np.cumsum([as_hinges(form).size for form in forms])[:-1])
        own = (
            form.hinges.slope(part) if isinstance(form, Ranks) else part
            for form, part in zip(forms, each, strict=True)
        )
        return floats(np.concatenate(list(own)))

    previous = last and replace(
        last, dual=last.state if isinstance(last.state, np.ndarray) else None
    )
    for answer in solve(replace(request, task=replace(task, loss=stacked), previous=previous)):
        yield replace(answer.with_dual(dual), state=answer.dual)

"""Chooses, by a count of operations, how each quadratic model is held and minimised.

| Penalty | Few columns for the rows | Many |
|---|---|---|
| Separable | A formed Hessian, by the active-set method | Sweeps over the data |
| Any other | Sweeps over the Hessian's square root, as a design | Sweeps over the data |

costs.py has the count. A sweep is one of block descent where the columns are dense and the
penalty splits into small blocks, and otherwise a proximal gradient step.
"""

import math
from functools import cache

import numpy as np

from survopt.backends.native.smooth.block_descent import LARGEST_BLOCK, BlockSweep
from survopt.backends.native.smooth.chord import CompiledCox
from survopt.backends.native.smooth.costs import ModelCosts, face_cost
from survopt.backends.native.smooth.factored import FactoredModel
from survopt.backends.native.smooth.hessian import (
    AT_ONCE,
    CALL,
    LONG,
    Clock,
    formable,
    product,
    whole_hessian,
)
from survopt.backends.native.smooth.quadratic import QuadraticModel
from survopt.backends.native.smooth.sweeps import (
    FaceSteps,
    GradientSweep,
    ModelSweep,
    SweptModel,
)
from survopt.backends.native.working_set import WorkingSet
from survopt.base.arrays import Floats, floats
from survopt.forms import DenseDesign, Expansion, RiskSets, Smooth, Task
from survopt.forms.atoms.table import L1
from survopt.forms.designs.base import Panel

FEW = 100_000  # entries of a working set within which the Hessian is always formed
CHORD_UP_TO = 400_000  # entries of a working set beyond which arithmetic outweighs the interpreter
CHORD_ROWS = 5000  # beyond these, the chord method's extra sweeps of the risk sets cost more
ROUGH_FROM = 1e8  # rows x columns^2 from which a Hessian in single precision saves time
ROOT_FROM = 20  # rows a column from which sweeps over a root repay forming the Hessian
VERY_TALL = 200  # rows a column from which the Hessian in the predictor is nearly its diagonal
TINY = 10_000  # entries of a design within which the optional kernels do not repay their compiling
FACE_COPIES, FACE_ROOM = 4, 1e6  # a face step holds so many Hessians; entries always allowed
FEWEST_DIGITS, FAILED_PACE = 0.1, 10  # the least that failed sweeps are taken to gain, and to cost
LOYALTY = 0.2  # how much cheaper the other way must be, since a change wastes a Hessian
LEAST_CURVATURE = 1e-3  # of that at the start: what a model assumes where the loss is flatter
WIDEST_HESSIAN, WIDEST_FACTOR = 3000, 1000  # columns, where they are over twice the rows


class ModelChooser:
    """Supplies the quadratic models of one loss on one design, along a whole path.

    Args:
        quadratic: Whether the loss is quadratic, so that a Hessian never grows stale.
        stiffness: A typical diagonal entry of the Hessian.
    """

    def __init__(self, quadratic: bool, stiffness: float) -> None:
        self._quadratic, self._stiffness = quadratic, stiffness
        self._precise = quadratic  # whether Hessians are formed in double precision
        self._formed: QuadraticModel | None = None
        self._formed_on: WorkingSet | None = None
        self._sweep: ModelSweep | None = None
        self._swept_on: WorkingSet | None = None
        self._compiled: CompiledCox | None = None
        self._compiled_on: Panel | None = None
        self._intercept_row: Floats | None = None
        self._sweeping, self._last_sweeps = False, 0
        self._pace: float | None = None  # sweeps for each digit of the KKT residual

    def discard(self, failed: bool) -> None:
        """The Hessian that was formed no longer serves. It `failed` if it never did."""
        self._formed = None
        self._precise |= failed

    def review(self, model: SweptModel, helped: bool) -> None:
        """Take note of how sweeps over the data fared. A failure at least doubles their cost."""
        self._last_sweeps = model.sweeps
        if not (model.reached and helped):
            self._pace = 2 * max(
                self._pace or 0, model.sweeps / max(model.digits, FEWEST_DIGITS), FAILED_PACE
            )
        elif model.digits > 1:
            self._pace = (model.sweeps / model.digits + (self._pace or 2)) / 2

    def compiled(self, loss: Smooth, chosen: WorkingSet) -> CompiledCox | None:
        """The loss on a set as the chord method takes it; None if that method does not apply."""
        panel = chosen.panel
        if self._compiled_on is not panel:
            n_rows, n_columns = panel.shape
            small = n_rows <= CHORD_ROWS and n_rows * n_columns <= CHORD_UP_TO and not panel.sparse
            self._compiled, self._compiled_on = None, panel
            # A subclass may have changed the loss.
            if small and chosen.task.entries > TINY and type(loss) is RiskSets:
                self._compiled = CompiledCox.of(panel.dense(), loss.sweep)
        return self._compiled

    def intercept_row(self, task: Task, here: Expansion) -> Floats:
        """The last row of a quadratic loss's Hessian, on every column."""
        if self._intercept_row is None:
            assert here.times
            column = task.design.block(np.array([task.size - 1]))[:, 0]
            self._intercept_row = -task.design.score(here.times(column))
        return self._intercept_row

    def swept(
        self, loss: Smooth, chosen: WorkingSet, coef: Floats, eta: Floats, here: Expansion,
        warm: bool, target: float, clock: Clock,
    ) -> SweptModel | None:  # fmt: skip
        """The model at a point by sweeps over the data; None if a formed Hessian is cheaper."""
        limit = self._sweep_limit(chosen, coef, here, warm, target)
        self._sweeping = limit != 0
        if not self._sweeping:
            return None
        panel, n = chosen.panel, len(eta)
        diagonal = here.diagonal
        if diagonal is None:
            diagonal = np.full(n, self._stiffness / n)
        elif diagonal.sum() < LEAST_CURVATURE * self._stiffness:
            diagonal = np.full(n, LEAST_CURVATURE * self._stiffness / n)
        if self._sweep is None or not _laid_out_alike(self._swept_on, chosen):
            self._sweep = _sweep_on(panel, chosen, diagonal, self._stiffness, self._sweep)
        else:
            self._sweep.weigh(diagonal)
        self._swept_on = chosen
        faces = self._face_steps(chosen, here, clock) if limit is None else None
        return SweptModel(self._sweep, product(loss, here, eta), limit, faces)

    def _face_steps(self, chosen: WorkingSet, here: Expansion, clock: Clock) -> FaceSteps | None:
        """None if the memory for Newton steps on a face is not to be had."""
        panel, room = chosen.panel, max(chosen.task.entries, FACE_ROOM)
        if not formable(panel) or FACE_COPIES * panel.shape[1] ** 2 > room:
            return None
        costs = self._costs(chosen, here)
        forming = math.ceil(costs.hessian / costs.sweep)
        # A Hessian that the last model's sweeps would have paid for is formed at once.
        repaid = self._last_sweeps > 2 * forming and not _by_blocks(chosen)
        hessian = cache(lambda: whole_hessian(panel, here, clock))
        solving = math.ceil(face_cost(chosen) / costs.sweep)
        return FaceSteps(hessian, 0 if repaid else forming, solving)

    def formed(
        self, loss: Smooth, chosen: WorkingSet, coef: Floats, eta: Floats, here: Expansion,
        clock: Clock,
    ) -> tuple[QuadraticModel, bool]:  # fmt: skip
        """A model with a formed Hessian, and whether that is the Hessian of this point."""
        panel, terms, model, last = chosen.panel, chosen.terms, self._formed, self._formed_on
        if model and last and not _laid_out_alike(last, chosen):
            given = last.columns, chosen.columns, self._for_hessian(panel), here, clock
            model = None if terms.coupled else model.carried(*given)
        self._formed, self._formed_on = model, chosen
        if model:
            return model, self._quadratic
        least = LEAST_CURVATURE * self._stiffness
        if terms.coupled:
            model = _on_root(whole_hessian(panel, here, clock), chosen, least)
        elif self._by_diagonal(panel, here):
            assert here.diagonal is not None
            model = FactoredModel(panel.gram(here.diagonal), None, least)
            if not self._quadratic and coef.any():  # the diagonal errs most along the predictor
                model.learn(coef, -panel.score(product(loss, here, eta)(eta)))
        else:
            model = FactoredModel(whole_hessian(self._for_hessian(panel), here, clock), here, least)
        self._formed = model
        return model, True

    def _by_diagonal(self, panel: Panel, here: Expansion) -> bool:
        """Whether the Hessian in the predictor is taken to be its diagonal.

        On very tall data the rest shows in few directions, which the updates soon learn.
        """
        n, size = panel.shape
        if here.diagonal is None or not panel.by_bands or n * size**2 > AT_ONCE:
            return False
        return self._quadratic or (not self._precise and n > max(VERY_TALL * size, LONG))

    def _for_hessian(self, panel: Panel) -> Panel:
        """A large panel in single precision: like an old Hessian, a rounded one is only slower."""
        n, size = panel.shape
        return panel if self._precise or n * size**2 < ROUGH_FROM else panel.rough()

    def _sweep_limit(
        self, chosen: WorkingSet, coef: Floats, here: Expansion, warm: bool, target: float
    ) -> int | None:
        """The sweeps over the data that a step may take; 0 if a formed Hessian is cheaper.

        None if no factored model could take over from them.
        """
        panel, (n, size) = chosen.panel, chosen.panel.shape
        if chosen.terms.coupled:
            return 0 if panel.cost > max(ROOT_FROM * size**2, FEW) else None
        if not formable(panel):
            # The factor has a row only for each column that moves, but the Hessian has them all.
            moving = max(np.count_nonzero(coef), np.count_nonzero(chosen.terms.table[L1] == 0))
            if size > WIDEST_HESSIAN or moving > WIDEST_FACTOR:
                return None
        if n * size <= FEW:
            return 0
        # On very tall data a Hessian takes one pass over the columns, which is about one sweep.
        if not self._quadratic and self._by_diagonal(panel, here):
            return 0
        costs = self._costs(chosen, here)
        sweeps = costs.sweeps(self._pace, target)
        by_sweeps = sweeps * costs.sweep + (1 if self._quadratic else 2) * costs.evaluation
        bias = -LOYALTY if self._sweeping else LOYALTY if self._formed else 0
        if by_sweeps * (1 + bias) > costs.by_factor(chosen, self._quadratic, warm):
            return 0
        # Sweeps give up once they have cost two factored models, and thrice what was expected.
        return int(max(2 * (costs.hessian + costs.factor) / costs.sweep, 3 * sweeps))

    def _costs(self, chosen: WorkingSet, here: Expansion) -> ModelCosts:
        return ModelCosts.of(chosen, here, self._precise, self._by_diagonal(chosen.panel, here))


def _laid_out_alike(last: WorkingSet | None, chosen: WorkingSet) -> bool:
    """Whether two sets have the very same panel, split into the same blocks."""
    if last is None or last is chosen:
        return last is chosen
    blocks, others = ((each.terms.coupled, each.terms.starts.tobytes()) for each in (last, chosen))
    return last.panel is chosen.panel and blocks == others


def _by_blocks(chosen: WorkingSet) -> bool:
    """Whether the penalty suits block descent. A single block does only if it is a group."""
    starts = chosen.terms.starts
    splits = len(chosen.terms.weights) > 0 or len(starts) > 2
    return (
        splits
        and chosen.task.entries > TINY
        and bool((starts[1:] - starts[:-1]).max() <= LARGEST_BLOCK)
    )


def _sweep_on(
    panel: Panel, chosen: WorkingSet, diagonal: Floats, curvature: float, last: ModelSweep | None
) -> ModelSweep:
    """Block descent where the columns are dense and the blocks small, or else gradient steps."""
    if _by_blocks(chosen) and (lines := panel.single_lines()):
        earlier = last if isinstance(last, BlockSweep) else None
        return BlockSweep(lines, chosen.columns, chosen.terms.starts, diagonal, earlier)
    lipschitz = last.lipschitz if isinstance(last, GradientSweep) else curvature
    return GradientSweep(panel.rough(), lipschitz)


def _on_root(hessian: Floats, chosen: WorkingSet, least_curvature: float) -> SweptModel:
    """A model that sweeps over as many rows as columns, whose Gram matrix is the Hessian."""
    size = len(hessian)
    weight = max(float(hessian.trace()) / size, least_curvature) / size
    values, vectors = np.linalg.eigh(hessian / weight)
    root = DenseDesign(floats((vectors * np.sqrt(np.maximum(values, 0))).T))
    sweep = _sweep_on(root, chosen, np.full(size, weight), size * weight, None)
    faces = FaceSteps(lambda: hessian, 0, math.ceil(face_cost(chosen) / (2 * size**2 + CALL)))
    return SweptModel(sweep, lambda vector: weight * vector, None, faces)

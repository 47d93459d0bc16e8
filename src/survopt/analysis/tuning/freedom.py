"""How much a criterion has to go on, and how much of it a fit uses."""

import numpy as np
from scipy import linalg, sparse

from survopt.base.arrays import Floats, Matrix
from survopt.data import SurvivalData
from survopt.forms import Task

FLAT = 1e-9  # the curvature that stands in for none, relative to that of the loss
ROUNDING = 1e-13  # the relative rise of a diagonal that lets a singular matrix be factorised


def counted(data: SurvivalData) -> tuple[SurvivalData, float]:
    """The rows with weights that count independent evidence, and the number of subjects.

    Sampling weights give Kish's effective number, whatever their scale. A subject's rows
    together count once. A subject's periods keep its weight, as a likelihood's terms for
    successive periods are uncorrelated.
    """
    if data.subject is None or not data.has_given_clusters:
        rows = data.reweighted(data.effective_weights) if data.has_sampling_weights else data
        return rows, data.effective_n
    sizes = np.bincount(data.subject_codes, data.weights > 0)
    each = np.bincount(data.subject_codes, data.shares) / np.maximum(sizes, 1)
    n = float(each.sum() ** 2 / (each @ each))
    return data.reweighted(data.shares * n / (1 if data.entry is None else each.sum())), n


def degrees_of_freedom(task: Task, coef: Floats, kinks: bool) -> float:
    """`trace((A + D)^-1 A)` along the directions in which the fit can move without leaving a kink.

    `A` is the Hessian of the loss, and `D` that of the penalty's quadratic terms; with `kinks`, of
    the local quadratic approximation of all its terms (Fan and Li, 2001). It takes no matrix
    larger than the rows or the columns, unless `D` has entries off its diagonal.
    """
    eta = task.design.dot(coef)
    piece = task.penalty.piece(coef, task.design.score(task.loss.subgradient(eta)))
    basis, gram = sparse.csr_array(piece.basis), task.loss.at(eta).gram
    if not basis.shape[1]:
        return 0.0
    used = np.flatnonzero(np.diff(basis.indptr))
    columns = np.ascontiguousarray(task.design.block(used) @ basis[used])
    curvature, (n, size) = piece.curvature if kinks else piece.ridge, columns.shape
    if size <= n:
        hessian = gram(columns)
        flat = FLAT * (np.diag(hessian).mean() or 1.0)
        ratios = np.linalg.eigvalsh(
            _whitened(_whitened(hessian, curvature, flat).T, curvature, flat)
        )
    else:
        hessian = gram(np.eye(n))
        root = _whitened(columns.T, curvature, FLAT * np.trace(hessian))
        ratios = np.linalg.eigvals(hessian @ (root.T @ root)).real
    return float((ratios.clip(0) / (1 + ratios.clip(0))).sum())


def _whitened(rows: Floats, curvature: Matrix, flat: float) -> Floats:
    """`L^-1 rows`, where `L L'` is the curvature, raised by `flat`."""
    matrix = sparse.csr_array(curvature)
    diagonal = matrix.diagonal()
    if matrix.count_nonzero() == np.count_nonzero(diagonal):
        return np.asarray(rows / np.sqrt(np.maximum(diagonal, flat))[:, None])
    raised = matrix.toarray() + np.diag(np.maximum(flat, ROUNDING * diagonal))
    return np.asarray(linalg.solve_triangular(np.linalg.cholesky(raised), rows, lower=True))

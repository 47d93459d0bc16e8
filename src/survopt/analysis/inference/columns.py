"""The columns that inference works on."""

import numpy as np
from scipy import sparse

from survopt.base.arrays import Ints, Matrix
from survopt.problem import Problem

BLOCK = 50  # columns that are made dense, or given to a worker, at once


def blocks(columns: Ints) -> list[Ints]:
    return [columns[start : start + BLOCK] for start in range(0, len(columns), BLOCK)]


def standardized(problem: Problem, columns: Ints) -> Matrix:
    """The columns over their deviations, on the rows with positive weight.

    Dense ones are centred too if the loss ignores a shift, which saves digits.
    """
    data, deviation = problem.data.weighted_rows(), problem.deviation[columns]
    if sparse.issparse(data.X):
        return sparse.csc_array(data.X[:, columns] @ sparse.diags_array(1 / deviation))
    X = np.array(data.X[:, columns], float, order="F")
    if problem.task().loss.blocks() is not None:
        X -= data.shares @ X
    X /= deviation
    return X

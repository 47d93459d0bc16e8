"""The exact Gehan path on WPBC, by pivots on clusters and by chords on the full LP.

Given two vertices of the path, the LP at the slope of their chord either finds a vertex between
them or shows that they are neighbours. HiGHS solves its dual, with one boxed variable for each
pair, from the last basis. Only the pivots' time includes a certificate.

    python benchmarks/exact_path.py [MIN_RATIO]
"""

import sys
import time

import highspy
import numpy as np
from scipy import sparse

import survopt as so
from survopt.losses import Gehan
from survopt.penalties import L1


class PairLP:
    """Maximise `gaps @ u` over `0 <= u <= 1` with `abs(differences' u) <= n^2 alpha`."""

    def __init__(self, data):
        X, y = (data.X - data.X.mean(axis=0)) / data.X.std(axis=0), np.log(data.time)
        i, j = np.nonzero(data.event[:, None] & ~np.eye(len(y), dtype=bool))
        self.differences, self.gaps, self.scale = X[j] - X[i], y[j] - y[i], len(y) ** 2
        self.rows, self.solves = np.arange(X.shape[1], dtype=np.int32), 0
        self.highs = highspy.Highs()
        self.highs.setOptionValue("output_flag", False)
        self.highs.setOptionValue("threads", 1)
        self.highs.addVars(len(i), np.zeros(len(i)), np.ones(len(i)))
        self.highs.changeColsCost(len(i), np.arange(len(i), dtype=np.int32), -self.gaps)
        matrix, zeros = sparse.csr_array(self.differences.T), np.zeros(len(self.rows))
        entries = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        self.highs.addRows(len(self.rows), zeros, zeros, *entries)

    def vertex(self, alpha):
        """The L1 norm and the loss of the fit at `alpha`."""
        bound = np.full(len(self.rows), self.scale * alpha)
        self.highs.changeRowsBounds(len(self.rows), self.rows, -bound, bound)
        self.highs.run()
        self.solves += 1
        coef = -np.array(self.highs.getSolution().row_dual)
        loss = np.maximum(self.gaps - self.differences @ coef, 0).sum() / self.scale
        return np.abs(coef).sum(), loss


def chords(lp, largest, smallest):
    """The (norm, loss) of each vertex, by rising norm."""
    found, pending = [lp.vertex(largest)], [lp.vertex(smallest)]
    while pending:
        (norm, loss), (far_norm, far_loss) = found[-1], pending[-1]
        alpha = (loss - far_loss) / (far_norm - norm)
        between = lp.vertex(alpha)
        if between[1] + alpha * between[0] < (loss + alpha * norm) * (1 - 1e-13):
            pending.append(between)
        else:
            found.append(pending.pop())
    return np.array(found)


def main(min_ratio=0.1):
    data = so.datasets.load_wpbc(clinical=True)
    problem = so.Problem(data, Gehan(), L1(1.0))
    so.exact_path(problem, 0.9)  # loads the kernels
    started = time.process_time()
    path = so.exact_path(problem, min_ratio)
    ours = time.process_time() - started
    lp = PairLP(data)
    vertices = chords(lp, 2 * path.alphas[0], path.alphas[-1])
    theirs = time.process_time() - started - ours
    apart = np.abs(np.interp(path.budgets, *vertices.T) / path.losses - 1).max()
    print(f"WPBC {data.n_rows} x {data.n_features}, down to {min_ratio} of the largest alpha\n")
    print("| Method | Knots | CPU seconds | Ratio |\n|---|---|---|---|")
    print(f"| `exact_path`, certified | {len(path):,} | {ours:.2f} | 1 |")
    print(f"| Chords, {lp.solves:,} LPs | {len(vertices):,} | {theirs:.1f} | {theirs / ours:.0f} |")
    print(f"\nThe losses differ by at most {apart:.0e}; the largest gap is {path.gaps.max():.0e}.")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))

"""Breaks each backend's solver where its answer leaves it."""

from types import SimpleNamespace

import numpy as np

from survopt.backends.external import irwls, lad


def _highs(patch, primal, dual):
    import highspy

    real = highspy.Highs.getSolution

    def broken(solver):
        solution = real(solver)
        solution.col_value = primal(np.array(solution.col_value))
        solution.row_dual = dual(np.array(solution.row_dual))
        return solution

    patch.setattr(highspy.Highs, "getSolution", broken)


def _osqp(patch, primal, dual):
    import osqp

    real = osqp.OSQP.solve

    def broken(solver, **options):
        result = real(solver, **options)
        return SimpleNamespace(x=primal(result.x), y=dual(result.y), info=result.info)

    patch.setattr(osqp.OSQP, "solve", broken)


def _cvxpy(patch, primal, dual):
    from cvxpy.reductions.solvers.solving_chain import SolvingChain

    real = SolvingChain.invert

    def broken(chain, *arguments):
        solution = real(chain, *arguments)
        for values, fault in ((solution.primal_vars, primal), (solution.dual_vars, dual)):
            values.update({key: fault(np.ravel(value)) for key, value in values.items()})
        return solution

    patch.setattr(SolvingChain, "invert", broken)


def _ortools(patch, primal, dual):
    from ortools.linear_solver.python.model_builder_helper import ModelSolverHelper as Glop
    from ortools.pdlp.python import pdlp

    values, duals, real = Glop.variable_values, Glop.dual_values, pdlp.primal_dual_hybrid_gradient

    def broken(*arguments):
        result = real(*arguments)
        return SimpleNamespace(
            primal_solution=primal(result.primal_solution),
            dual_solution=dual(result.dual_solution),
            solve_log=result.solve_log,
        )

    patch.setattr(Glop, "variable_values", lambda solver: primal(values(solver)))
    patch.setattr(Glop, "dual_values", lambda solver: dual(duals(solver)))
    patch.setattr(pdlp, "primal_dual_hybrid_gradient", broken)


def _lad(patch, primal, dual):
    real = lad.frisch_newton
    patch.setattr(
        lad, "frisch_newton", lambda *rows: ((primal(b), dual(a), gap) for b, a, gap in real(*rows))
    )


def _irwls(patch, primal, dual):
    """Its solver is the weighted least-squares fit, which has no dual point."""
    real = irwls.normal_solver

    def broken(gram):
        solve = real(gram)
        return lambda target: primal(solve(target))

    patch.setattr(irwls, "normal_solver", broken)


SEAMS = {
    "highs": _highs,
    "cvxpy": _cvxpy,
    "ortools": _ortools,
    "lad": _lad,
    "osqp": _osqp,
    "irwls": _irwls,
}


def corrupt(patch, backend, primal, dual=None):
    """Pass the solver's variables through `primal`, and its multipliers through `dual` or that."""
    SEAMS[backend](patch, primal, dual or primal)


def noise(size=1.0):
    rng = np.random.default_rng(0)
    return lambda values: size * rng.standard_normal(np.shape(values))

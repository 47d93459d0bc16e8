"""Writes the proof of a fit."""

import json
import math
import warnings
from contextlib import suppress
from decimal import Decimal
from typing import Any

from numpy.typing import ArrayLike

from survopt.base.errors import ConvergenceWarning, SurvoptWarning, UnsupportedError, warn
from survopt.base.files import FilePath, check_output, write_file
from survopt.problem import Problem
from survopt.proof import checker
from survopt.proof.statement import check_covered, statement
from survopt.proof.witness import as_decimals, witnesses
from survopt.solving.pilot import with_pilot
from survopt.solving.solution import Solution
from survopt.solving.solve import solve

WITNESS_TOL = 1e-12  # the duality gap of the fit that the witness starts from
LEAST_CLAIM = 1e-12  # a smaller gap says only that the coefficients are right to rounding
DEFAULT_TOL = 1e-6  # a backend's default tolerance; a proof of a smaller gap never warns
# The limits on unpenalised coefficients to try. The largest that leaves a tight proof is stated.
COEFFICIENT_BOUNDS = (1e12, 1e9, float(checker.LEAST_COEFFICIENT_BOUND))


def write_proof(problem: Problem, fit: Solution | ArrayLike, path: FilePath) -> float:
    """Write a proof that a fit is optimal, which anyone can check without trusting survopt.

    The file is JSON. It holds the raw data of every row, so share it only where you may share
    those. `survopt verify` checks it in interval arithmetic, with a one-file program that needs
    only Python's standard library.

    Proofs cover `Gehan`, `StratifiedGehan`, `KSVLeastSquares`, `MeanImputedLeastSquares` and
    `Cox`, with no penalty or any sum of `L1`, `AdaptiveL1`, `Ridge` and `ElasticNet`.

    Args:
        problem: The problem that was solved.
        fit: Its `Solution`, or coefficients from any tool, in the units of X.
        path: The file to write.

    Returns:
        The relative duality gap that the file claims: the least power of ten, from 1e-12 up,
        that the checker accepts. If that is far above the fit's own gap, there is a warning.

    Raises:
        UnsupportedError: The checker has no formula for a part of the problem, which is named.

    Examples:
        >>> import tempfile
        >>> import survopt as so
        >>> problem = so.Problem(so.datasets.load_wpbc(), so.losses.Cox(), so.penalties.L1(0.05))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     gap = so.write_proof(problem, so.solve(problem), f"{folder}/proof.json")
        >>> gap <= 1e-8
        True
    """
    check_output(path)
    text, gap = proof_text(problem, fit)
    write_file(path, text)
    return gap


def proof_text(problem: Problem, fit: Solution | ArrayLike) -> tuple[str, float]:
    """The JSON of `write_proof`, and the gap that it claims."""
    problem = with_pilot(problem)
    check_covered(problem)
    coef = problem.checked(fit.coef if isinstance(fit, Solution) else fit)
    stated = statement(problem, coef)
    try:
        claim = checker.ProofClaim(
            checker.parse(_json(stated | {"gap": 0, "witness": {}}).encode())
        )
    except (checker.NotAProofError, ArithmeticError) as error:
        raise UnsupportedError(f"The checker could not read this proof: {error}.") from None
    if any(coef[k] for k in claim.held):
        raise UnsupportedError(
            "A proof needs a coefficient of zero on each covariate that is constant, or that the "
            "penalty removes."
        )
    with warnings.catch_warnings(action="ignore", category=SurvoptWarning):
        optimum = solve(problem, "native", WITNESS_TOL)
    gap, parts = _tightest(claim, witnesses(claim, optimum))
    expected = max(DEFAULT_TOL, 10 * fit.gap) if isinstance(fit, Solution) else DEFAULT_TOL
    if gap > expected:
        doubt = optimum.message or "These coefficients may not minimise the problem's objective."
        warn(f"The proof shows a duality gap of only {gap:g}. {doubt}", ConvergenceWarning)
    return _json({"gap": gap} | stated | parts), gap


def _tightest(
    claim: checker.ProofClaim, records: list[dict[str, Any]]
) -> tuple[float, dict[str, Any]]:
    """The least gap that one of the witnesses proves, and the keys of the proof that give it."""
    has_unpenalised = any(map(claim.is_unpenalised, claim.free_covariates()))
    best: tuple[float, dict[str, Any]] = (math.inf, {})
    for bound in COEFFICIENT_BOUNDS if has_unpenalised else COEFFICIENT_BOUNDS[:1]:
        claim.bound = Decimal(bound)
        if not claim.is_within_bound():
            break
        limit = {"coefficient_bound": bound} if has_unpenalised else {}
        for record in reversed(records):
            with suppress(ArithmeticError):
                gap = _power_of_ten_above(claim.bounds(as_decimals(record)).gap)
                if gap < best[0]:
                    best = gap, limit | {"witness": record}
            if best[0] <= LEAST_CLAIM:
                return best
    if best[0] == math.inf:
        raise UnsupportedError(
            "No relative gap can be proved: the loss is zero without any covariate, or the "
            "coefficients are too large to evaluate."
        )
    return best


def _power_of_ten_above(gap: Decimal) -> float:
    return LEAST_CLAIM if gap < LEAST_CLAIM / 10 else float(f"1e{gap.adjusted() + 1}")


def _json(proof: dict[str, Any]) -> str:
    """One key to a line, with the long ones last, so that the claim can be read at the top."""
    lines = [f"{json.dumps(key)}: {json.dumps(proof[key], separators=(',', ':'))}" for key in proof]
    return "{\n" + ",\n".join(sorted(lines, key=len)) + "\n}\n"

"""What each of cvxpy's solvers calls its limits, and the settings that suit it."""

import math
from collections.abc import Callable
from importlib import import_module
from typing import Any, NamedTuple, TypeAlias

Options: TypeAlias = dict[str, Any]
Limits: TypeAlias = Callable[[Options, float, int | None], Options]
"""Adds the seconds, which may be infinite, and the iterations, which may be None, to options."""


def _named(time: str | None = None, *iterations: str) -> Limits:
    def limits(options: Options, seconds: float, most: int | None) -> Options:
        timed = {time: seconds} if time and seconds < math.inf else {}
        return options | timed | (dict.fromkeys(iterations, most) if most else {})

    return limits


def _scipy(options: Options, seconds: float, most: int | None) -> Options:
    inner = _named("time_limit", "maxiter")(options.get("scipy_options", {}), seconds, most)
    return options | {"scipy_options": {"method": "highs"} | inner}


def _glop(options: Options, seconds: float, most: int | None) -> Options:
    # cvxpy cuts its own time limit to whole milliseconds, and takes 0 for no limit.
    settings = _protobuf(options, import_module("ortools.glop.parameters_pb2").GlopParameters)
    settings.max_time_in_seconds = min(settings.max_time_in_seconds, seconds)
    if most:
        settings.max_number_of_iterations = most
    return options | {"parameters_proto": settings}


def _pdlp(options: Options, seconds: float, most: int | None) -> Options:
    kind = import_module("ortools.pdlp.solvers_pb2").PrimalDualHybridGradientParams
    settings = _protobuf(options, kind)
    criteria = settings.termination_criteria
    criteria.time_sec_limit = min(criteria.time_sec_limit, seconds)
    if most:
        criteria.iteration_limit = most
    return options | {"parameters_proto": settings}


def _protobuf(options: Options, kind: Any) -> Any:
    settings = kind()
    settings.MergeFrom(options.get("parameters_proto", kind()))
    return settings


class Dialect(NamedTuple):
    """How a solver is told its limits, and the settings to try on it in turn."""

    limits: Limits = _named()
    settings: tuple[Options, ...] = ({},)
    took_signal: Callable[[Any], bool] | None = None
    """For a solver that handles Ctrl-C itself: whether its output says that it did."""


SCS_SIGINT, ECOS_SIGINT = -5, -4  # their exit codes


def osqp_took_signal(output: Any) -> bool:
    return bool(output.info.status_val == import_module("osqp").SolverStatus.OSQP_SIGINT)


def _ecos_took_signal(output: Any) -> bool:
    return bool(output["info"]["exitFlag"] == ECOS_SIGINT)


def _tightening(*names: str, levels: tuple[float, ...], **more: Any) -> tuple[Options, ...]:
    return tuple(dict.fromkeys(names, level) | more for level in levels)


_GAPS = ("tol_gap_abs", "tol_gap_rel", "tol_feas")
_CLARABEL = {"accept_unknown": True, "direct_solve_method": "qdldl"}
# A solver's settings are tried in turn until the certificate accepts an answer. The first is cheap,
# and usually close enough to be rounded. Clarabel's second takes shorter steps and regularises less
# to gain digits, and its third regularises more, for a KKT system that is nearly singular.
DIALECTS = {
    "CLARABEL": Dialect(
        _named("time_limit", "max_iter"),
        _tightening(*_GAPS, levels=(1e-9,), **_CLARABEL)
        + _tightening(
            *_GAPS,
            levels=(1e-13,),
            max_step_fraction=0.9,
            static_regularization_constant=1e-11,
            **_CLARABEL,
        )
        + _tightening(*_GAPS, levels=(1e-11,), static_regularization_constant=1e-6, **_CLARABEL),
    ),
    "SCS": Dialect(
        _named("time_limit_secs", "max_iters"),
        _tightening("eps_abs", "eps_rel", levels=(1e-5, 1e-7, 1e-9)),
        lambda output: output["info"]["status_val"] == SCS_SIGINT,
    ),
    "OSQP": Dialect(
        _named("time_limit", "max_iter"),
        _tightening("eps_abs", "eps_rel", levels=(1e-5, 1e-8), polishing=False, max_iter=100_000),
        osqp_took_signal,
    ),
    "ECOS": Dialect(
        _named(None, "max_iters"),
        _tightening("abstol", "reltol", levels=(1e-8, 1e-11)),
        _ecos_took_signal,
    ),
    "ECOS_BB": Dialect(took_signal=_ecos_took_signal),
    "HIGHS": Dialect(
        _named("time_limit", "simplex_iteration_limit", "ipm_iteration_limit", "qp_iteration_limit")
    ),
    "SCIPY": Dialect(_scipy),
    "GLOP": Dialect(_glop),
    "PDLP": Dialect(_pdlp),
}
# Solvers that are given the Cox loss by the Newton loop, and not as exponential cones.
WITHOUT_EXPONENTIAL = frozenset({"OSQP", "HIGHS", "PIQP", "PROXQP", "DAQP", "GUROBI", "CPLEX"})

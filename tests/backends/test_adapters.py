"""What each backend promises besides the optimum: refusals, limits, silence and independence."""

import pickle
import signal
import subprocess
import sys
import time
from dataclasses import FrozenInstanceError, dataclass
from itertools import islice

import numpy as np
import pytest

import survopt as so
from survopt.backends import IRWLS, Candidate, Cvxpy, Highs, ORTools, Request, get, lad
from survopt.backends.external.adapter import Adapter, no_answer
from survopt.base import clock
from survopt.forms import Pairs
from survopt.losses import Cox, Gehan, LogRank, MeanImputedLeastSquares
from survopt.penalties import L1, ElasticNet, GroupLasso
from survopt.programs.scaling import scaled

from support.backends import ADAPTERS, ATOMS, assert_solves, expanded, lasso, noisy, takers
from support.shared import ROOT

DATA = noisy(40, 5)
LASSO = so.Problem(DATA, Gehan(), L1(0.03))
CELLS = {
    "Gehan, log-rank x lasso": LASSO,
    "Gehan, log-rank x elastic net": so.Problem(DATA, Gehan(), ElasticNet(0.03)),
    "Quantile x lasso": so.Problem(DATA, so.losses.Quantile(), L1(0.03)),
    "Least squares": so.Problem(DATA, MeanImputedLeastSquares(), ElasticNet(0.03)),
    "Huber": so.Problem(DATA, so.losses.Huber(), ElasticNet(0.03)),
    "Cox": so.Problem(DATA, Cox(), ElasticNet(0.03)),
    "Other smooth losses": so.Problem(DATA, so.losses.Weibull(), ElasticNet(0.03)),
    "Gehan + a smooth loss": lasso("Gehan + squares"),
    "Bounds": so.Problem(DATA, Gehan(), so.penalties.Bounds(0, 0.3)),
    "L1 ball": so.Problem(DATA, Gehan(), so.penalties.L1Ball(0.5)),
    "Group lasso": so.Problem(DATA, Gehan(), GroupLasso(0.03, [0, 0, 1, 1, 2])),
}
ATOM_ROWS = {
    "Fused and generalised lasso": "fused",
    "Graph ridge": "graph",
    "SLOPE": "slope",
    "Linear constraint": "constraint",
    "Overlapping groups": "overlapping",
    "A norm of your own": "norm",
}
TABLE = CELLS | {
    row: lasso("Gehan", n_features=4).with_penalty(ATOMS[atom]) for row, atom in ATOM_ROWS.items()
}


def test_the_documented_table_is_what_the_code_does():
    page = (ROOT / "docs/backends.md").read_text().split("## What each backend takes")[1]
    lines = page[page.index("|") :].split("\n\n")[0].splitlines()
    header, _, *rows = ([cell.strip(" `") for cell in line.split("|")[1:-1]] for line in lines)
    assert sorted(header[1:]) == sorted(["native", *ADAPTERS])
    assert [row[0].replace("\N{MULTIPLICATION SIGN}", "x") for row in rows] == list(TABLE)
    for row, problem in zip(rows, TABLE.values(), strict=True):
        able = [name for name, cell in zip(header[1:], row[1:], strict=True) if cell != "no"]
        for name in header[1:]:
            if name in able:
                assert assert_solves(problem, name).backend == name
            else:
                with pytest.raises(so.UnsupportedError, match=f"{name} does not take") as error:
                    so.solve(problem, name)
                assert all(other in str(error.value) for other in able)


@pytest.mark.parametrize(
    "cell", [cell for cell in CELLS if not ("smooth" in cell or cell == "Huber")]
)
def test_each_solver_finds_the_optimum_without_the_rounding(cell):
    problem = CELLS[cell]
    optimum, (task, _, unit) = so.solve(problem).objective, scaled(expanded(problem))
    for name in ["cvxpy"] if cell == "Cox" else takers(problem):
        answers = islice(get(name).attempts(Request(task, 1e-6)), 12)
        reached = (unit * task.objective(task.penalty.feasible(raw.coef)) for raw in answers)
        assert any(value == pytest.approx(optimum, rel=1e-6) for value in reached), name


@dataclass(frozen=True)
class Guessing(Adapter):
    name = "guessing"
    blank: bool = False

    def attempts(self, request):
        task = request.task
        guess = Candidate(np.ones(task.size), np.full(task.loss.size, 0.5))
        yield no_answer(request) if self.blank else guess


def test_the_rounding_does_not_rescue_a_solver_that_is_wrong():
    with pytest.warns(so.ConvergenceWarning):
        assert so.solve(LASSO, Guessing()).status == "inaccurate"
    with pytest.raises(so.SolverError, match="guessing left no coefficients"):
        so.solve(LASSO, Guessing(blank=True))


@pytest.mark.parametrize("name", ADAPTERS)
def test_a_backend_is_silent_and_calls_no_other(name, monkeypatch, capfd):
    for other in {"native", *ADAPTERS} - {name}:
        monkeypatch.setattr(type(get(other)), "solve", None)
    for problem in CELLS.values():
        if takers(problem, [name]):
            assert so.solve(problem, name).status == "optimal"
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", ADAPTERS)
@pytest.mark.parametrize(("limit", "value"), [("time_limit", 1e-9), ("max_iter", 1)])
def test_a_limit_gives_its_status_and_a_sound_bound(name, limit, value):
    for loss in (Gehan(), Cox()):
        problem = so.Problem(so.datasets.load_wpbc(), loss, L1(1e-3))
        if takers(problem, [name]):
            with pytest.warns(so.ConvergenceWarning, match=limit):
                fit = so.solve(problem, name, **{limit: value})
            assert fit.status == limit
            assert fit.lower_bound <= so.solve(problem).objective <= fit.objective


@pytest.mark.parametrize("name", ADAPTERS)
def test_the_solver_itself_is_told_the_deadline(name):
    task = scaled(expanded(so.Problem(noisy(120, 8), Gehan(), L1(0.01)))).task
    first = next(get(name).attempts(Request(task, 1e-6, time.monotonic())))
    assert first.stopped == "time_limit"
    assert not task.objective(first.coef) < 1.0001 * min(
        task.objective(answer.coef) for answer in get("lad").attempts(Request(task, 1e-6))
    )


@pytest.mark.parametrize(
    ("backend", "steps"), [(Highs(), 5), (get("osqp"), 5), (ORTools(solver="pdlp"), 5)], ids=repr
)
def test_a_warm_start_needs_few_iterations(backend, steps):
    task = expanded(LASSO)
    *_, answer = Highs().solve(Request(task, 1e-9))
    *_, warm = backend.solve(Request(task, 1e-6, max_iter=steps, previous=answer))
    *_, cold = backend.solve(Request(task, 1e-6, max_iter=steps))
    assert (warm.stopped, cold.stopped) == (None, "max_iter")


def test_irwls_lets_a_dropped_coefficient_return():
    task = CELLS["Least squares"].task()
    *_, answer = IRWLS().solve(Request(task, 1e-10))
    dropped = answer.coef * (np.arange(task.size) > 0)
    raw = next(IRWLS().attempts(Request(task, 1e-6, previous=Candidate(dropped))))
    assert raw.coef[0] == pytest.approx(answer.coef[0], rel=1e-3)
    assert abs(answer.coef[0]) > 0.1


def test_lad_raises_a_last_response_that_was_too_small(monkeypatch):
    # The fit pushes the censored rows away, which makes the linear term negative.
    data = so.SurvivalData(DATA.X, DATA.time, DATA.X[:, 0] < 0)
    task = scaled(expanded(so.Problem(data, Gehan(), L1(0.01)))).task
    optimum = task.objective(next(get("highs").attempts(Request(task, 1e-6))).coef)
    for sizes, enough in (((1e-6,), False), ((1e-6, 1e2), True)):
        monkeypatch.setattr(lad, "BIG", sizes)
        *_, last = get("lad").attempts(Request(task, 1e-6))
        assert (task.objective(last.coef) == pytest.approx(optimum, rel=1e-6)) == enough


def test_frisch_newton_finds_a_median():
    values = np.array([9.0, 1, 4, 100, 3])
    for coef, _, gap in lad.frisch_newton(np.ones((5, 1)), values):
        if gap < 1e-10:
            assert coef == pytest.approx([4])
            break


@pytest.mark.parametrize("name", ADAPTERS)
def test_too_many_pairs_are_refused_before_any_is_formed(name, monkeypatch):
    monkeypatch.setattr(Pairs, "rows", None)
    with pytest.raises(so.UnsupportedError, match=r"at most 20,000,000 pairs.*Use native"):
        so.solve(so.Problem(noisy(6000, 2), Gehan(), L1(0.1)), name)


def test_the_pair_limit_is_lower_where_all_are_formed_and_can_be_set():
    data = noisy(3000, 2)
    gehan, both = (
        so.Problem(data, loss).task() for loss in (Gehan(), Gehan() + so.losses.StratifiedGehan())
    )
    assert Highs().refusal(gehan) is None
    assert Highs().refusal(so.Problem(data, LogRank()).task()) is None
    assert "5,000,000" in Highs(sieve=False).refusal(gehan)
    assert "5,000,000" in Highs().refusal(both)
    assert Highs(max_pairs=2 * 10**7).refusal(both) is None


@pytest.mark.parametrize("name", ["cvxpy:scs", "cvxpy:osqp", "cvxpy:highs", "ortools:pdlp"])
def test_other_solvers_by_name(name):
    assert get(name).solver.lower() == name.partition(":")[2]
    for cell in ("Gehan, log-rank x lasso", "Cox"):
        assert_solves(CELLS[cell], name)


def test_settings_are_checked_frozen_and_can_be_pickled():
    backend = Cvxpy("scs", sieve=False, options={"alpha": 1.2})
    assert pickle.loads(pickle.dumps(backend)) == backend
    with pytest.raises(FrozenInstanceError):
        backend.solver = "ECOS"
    for wrong in ({"solver": "gurobi"}, {"sieve": "no"}, {"max_pairs": 0}):
        with pytest.raises(so.ParameterError, match=next(iter(wrong))):
            ORTools(**wrong)
    with pytest.raises(so.ParameterError, match="Did you mean 'CLARABEL'"):
        so.solve(LASSO, Cvxpy("clarabelle"))
    with pytest.raises(so.SolverError, match="no_such_option"):
        so.solve(LASSO, Cvxpy(options={"no_such_option": 1}))
    with pytest.raises(so.UnsupportedError, match="OSQP does not take this problem"):
        so.solve(CELLS["Group lasso"], Cvxpy("osqp"))
    with pytest.raises(so.UnsupportedError, match="GLOP takes only"):
        so.solve(CELLS["Cox"], "ortools:glop")


@pytest.mark.parametrize("name", ["cvxpy", "ortools"])
def test_a_missing_extra_gives_its_install_command(name, monkeypatch):
    monkeypatch.setattr(f"survopt.backends.{name}.is_installed", lambda module: False)
    with pytest.raises(so.MissingExtraError, match=rf"pip install .*\[{name}\]"):
        so.solve(LASSO, name)
    overview = so.backends.describe()
    assert [entry.name for entry in overview.entries if entry.missing] == [name]
    assert f"survopt[{name}]" in str(overview)
    assert f"survopt[{name}]" in so.cross_check(LASSO, ["highs", name]).skipped[name]


def test_the_overview_says_what_each_takes():
    entries = {entry.name: entry for entry in so.backends.describe().entries}
    assert entries["lad"][2:] == (("ranks", "hinges"), ("l1", "bounds"))
    assert entries["native"].losses == ("ranks", "hinges", "squares", "smooth")


@pytest.mark.parametrize("order", [("highs", "ortools", "cvxpy"), ("ortools", "cvxpy", "highs")])
def test_solvers_load_only_when_used_and_in_either_order(order):
    script = f"""
import sys
import survopt as so
problem = so.Problem(so.datasets.simulate(30, 3, 0).data, so.losses.Gehan(), so.penalties.L1(0.1))
so.backends.describe()
assert not any(so.backends.get(name).refusal(problem.task()) for name in so.backends.names())
assert not {{"highspy", "ortools", "cvxpy", "osqp"}} & set(sys.modules)
print(*(so.solve(problem, name).status for name in {order}))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("optimal optimal optimal\n", "")


def test_a_backend_that_stops_short_of_the_certificate_is_asked_for_more():
    class Hopeful(Highs):
        def solve(self, request):
            *_, answer = super().solve(request)
            return Candidate(answer.coef * (1 - 1e4 * request.tol), answer.dual)

    assert so.solve(CELLS["Least squares"], Hopeful()).status == "optimal"


def test_a_time_limit_does_not_count_compiling():
    clock.stop()
    try:
        request = Request(LASSO.task(), 1e-6, time.monotonic() + 0.01)
        time.sleep(0.03)
        assert request.with_task(LASSO.task(), None).stopped(1) is None
    finally:
        clock.resume()
    time.sleep(0.02)
    assert request.stopped(1) == "time_limit"


@pytest.mark.parametrize("solver", ["HIGHS", "GLOP", "PDLP", "SCIPY"])
def test_cvxpy_passes_on_both_limits_and_tells_them_apart(solver):
    assert so.solve(LASSO, Cvxpy(solver), max_iter=2, warn=False).status == "max_iter"
    task = scaled(expanded(LASSO)).task
    late = next(Cvxpy(solver).attempts(Request(task, 1e-6, time.monotonic(), 10**6)))
    assert late.stopped == "time_limit"
    assert not task.objective(late.coef) < 1.0001 * task.objective(
        next(Highs().attempts(Request(task, 1e-6))).coef
    )


@pytest.mark.skipif(sys.platform == "win32", reason="sends a signal")
def test_ctrl_c_works_after_osqp_has_run_on_threads():
    script = """
import signal
from concurrent.futures import ThreadPoolExecutor
import survopt as so
problem = so.Problem(so.datasets.simulate(60, 6, 0).data, so.losses.Gehan(), so.penalties.L1(0.01))
heard = []
signal.signal(signal.SIGINT, lambda *_: heard.append(1))
with ThreadPoolExecutor(4) as pool:
    print(*set(pool.map(lambda _: so.solve(problem, "osqp").status, range(8))))
signal.raise_signal(signal.SIGINT)
print(heard)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "optimal\n[1]\n"


def test_a_ctrl_c_that_osqp_takes_reaches_the_host(monkeypatch):
    import osqp

    real = osqp.OSQP.solve

    def interrupted(solver, **options):
        result = real(solver, **options)
        result.info.status_val = osqp.SolverStatus.OSQP_SIGINT
        return result

    monkeypatch.setattr(osqp.OSQP, "solve", interrupted)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            so.solve(LASSO, "osqp")
    finally:
        signal.signal(signal.SIGINT, handler)

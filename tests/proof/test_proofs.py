"""A proof holds when it is true, and nothing makes the checker prove a false one."""

import itertools
import json
import subprocess
import sys
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import survopt as so
from survopt.interfaces.cli.app import run
from survopt.losses import (
    Cox,
    Gehan,
    KSVLeastSquares,
    MeanImputedLeastSquares,
    StratifiedGehan,
    Weibull,
)
from survopt.penalties import L1, SLOPE, AdaptiveL1, ElasticNet, Fixed, Ridge
from survopt.proof import checker
from survopt.proof.checker import Enclosure
from survopt.proof.write import proof_text

from support.shared import WPBC

LOSSES = [
    Gehan(),
    Gehan("identity"),
    StratifiedGehan(),
    KSVLeastSquares(),
    MeanImputedLeastSquares(),
    Cox(),
    Cox("breslow"),
]
PENALTIES = [
    None,
    L1(0.02),
    L1(0.02, weights=[0, 1, 2, np.inf, 1]),
    AdaptiveL1(0.005),
    Ridge(0.1),
    ElasticNet(0.03, 0.7),
    L1(0.01) + Fixed(Ridge(0.1, weights=[0, 0, 1, 1, 1])),
]


def problem_of(loss, penalty, seed=0, binary=False, standardize=True):
    """Tied times, weights (one of them 0), offsets, and all else that the loss takes."""
    rng = np.random.default_rng(seed)
    X = rng.random((40, 5)) < 0.4 if binary else rng.normal(3, [1, 2, 0.1, 1, 5], (40, 5))
    time = np.ceil(4 * np.exp(0.7 * (X[:, 0] - X[:, 0].mean()) + rng.normal(0, 0.6, 40)))
    more = {"weights": np.append(0, rng.choice([0.5, 1, 3], 39))}
    if not binary:
        more["offset"] = rng.normal(0, 0.1, 40)
    if loss.takes_strata:
        more["strata"] = rng.integers(2, size=40)
    if loss.takes_entry:
        more["entry"] = np.floor(time * rng.random(40) / 2)
    data = so.SurvivalData(X, time, rng.random(40) < 0.75, **more)
    return so.Problem(data, loss, penalty, standardize)


def proof_of(problem):
    return json.loads(proof_text(problem, so.solve(problem))[0])


def holds(proof):
    return checker.check(json.dumps(proof).encode())[0]


def bounds(proof):
    claim = checker.ProofClaim(checker.parse(json.dumps(proof).encode()))
    return claim.bounds(claim.proof["witness"])


@pytest.mark.filterwarnings("ignore::survopt.DataWarning")
@pytest.mark.parametrize(("binary", "standardize"), [(False, True), (True, False)])
@pytest.mark.parametrize(("loss", "penalty"), list(itertools.product(LOSSES, PENALTIES)), ids=repr)
def test_an_optimal_fit_is_proved(loss, penalty, binary, standardize):
    problem = problem_of(loss, penalty, 1, binary, standardize)
    fit = so.solve(problem)
    proof = json.loads(proof_text(problem, fit)[0])
    assert proof["gap"] <= 1e-8
    assert proof.get("coefficient_bound", 1e12) == 1e12
    assert holds(proof)
    # The checker and the library share no code for the objective.
    assert float(bounds(proof).objective.low) == pytest.approx(fit.objective, rel=1e-11)


def test_a_case_by_hand():
    # P(b) = |2 - b| / 4 + |b| / 8, which is least at b = 2, where it is 1/4.
    proof = {
        "format": "survopt-proof",
        "version": 1,
        "X": [[0], [1]],
        "time": [1, 3],
        "event": [1, 1],
        "loss": {"name": "gehan", "transform": "identity"},
        "penalty": [{"name": "l1", "alpha": 0.125}],
        "standardize": False,
        "coef": [2],
        "gap": 0,
        "witness": {"levels": [0, 0], "pairs": [[0, 1, 0.5]]},
    }
    assert bounds(proof).lower_bound == Decimal("0.25")
    assert holds(proof)
    assert not holds(proof | {"coef": [2.000000000001]})


def test_a_limited_problem_is_proved_only_within_its_limits():
    # P(b) = |3e7 - b| / 4. The deviation is 1/2, so the default bound of 1e6 allows b up to 2e6.
    proof = {
        "format": "survopt-proof",
        "version": 1,
        "X": [[0], [1]],
        "time": [0, 3e7],
        "event": [1, 1],
        "loss": {"name": "gehan", "transform": "identity"},
        "penalty": [],
        "standardize": False,
        "coef": [1e7],
        "gap": 1e-6,
        "witness": {"levels": [0, 1], "pairs": []},
    }

    def verdict(**changes):
        return checker.check(json.dumps(proof | changes).encode())[1].splitlines()[-1]

    # 1e7 beats every allowed b, but it is optimal neither with the limit nor without it.
    assert verdict() == "NOT PROVED: an unpenalised coefficient is beyond coefficient_bound."
    assert holds(proof | {"coef": [1_999_999]})
    assert verdict(coef=[0], held_at_zero=[0]).endswith("that are zero on 1 of the covariates.")


def test_no_proof_is_written_for_coefficients_beyond_every_bound():
    problem = so.Problem(so.SurvivalData([[0], [1], [3]], [1, 4, 2], [1, 1, 1]), Gehan())
    with pytest.raises(so.UnsupportedError, match="too large"):
        proof_text(problem, [1e13])


ALTERATIONS = {
    "coef": lambda proof: {"coef": [b + 0.01 for b in proof["coef"]]},
    "time": lambda proof: {"time": [t + 9 * (i % 3 == 0) for i, t in enumerate(proof["time"])]},
    "event": lambda proof: {"event": [1 - d if i < 9 else d for i, d in enumerate(proof["event"])]},
    "X": lambda proof: {"X": [[x[0] + i % 2, *x[1:]] for i, x in enumerate(proof["X"])]},
    "alpha": lambda proof: {"penalty": [proof["penalty"][0] | {"alpha": 0.06}]},
}


@pytest.mark.parametrize("loss", LOSSES, ids=repr)
def test_an_altered_proof_fails(loss):
    problem = problem_of(loss, L1(0.02))
    proof = proof_of(problem)
    assert [name for name, alter in ALTERATIONS.items() if holds(proof | alter(proof))] == []

    rough = np.array(proof["coef"]) * 0.9
    with pytest.warns(so.ConvergenceWarning, match="a duality gap of only"):
        honest = json.loads(proof_text(problem, rough)[0])
    true_gap = so.certify(problem, rough).gap
    assert holds(honest)
    assert holds(honest | {"gap": 1.01 * true_gap})
    assert not holds(honest | {"gap": 0.99 * true_gap})


@pytest.mark.parametrize("penalty", [None, L1(0.02), ElasticNet(0.05)], ids=repr)
@pytest.mark.parametrize("loss", LOSSES, ids=repr)
def test_no_witness_proves_a_bound_above_the_optimum(loss, penalty):
    problem, rng = problem_of(loss, penalty), np.random.default_rng(0)
    proof, reached = proof_of(problem), so.solve(problem).objective
    good = proof["witness"]
    for noise in np.geomspace(1e-6, 10, 15):
        if "eta" in good:
            eta = [np.sum(each) + noise * rng.normal() for each in good["eta"]]
            witness = {"eta": eta}
        else:  # also pairs that are repeated, censored, on two levels, or out of [0, 1]
            pairs = [[i, j, np.sum(m) + noise * rng.normal()] for i, j, m in 2 * good["pairs"]]
            pairs += [[*rng.integers(39, size=2).tolist(), noise] for _ in range(50)]
            levels = np.round(good["levels"] + noise * rng.normal(size=39)).tolist()
            witness = {"levels": levels, "pairs": pairs}
        assert bounds(proof | {"witness": witness}).lower_bound <= reached * (1 + 1e-13)


@given(*[st.fractions(max_denominator=999).filter(bool)] * 2)
def test_intervals_contain_the_exact_result(a, b):
    x, y = (Enclosure(each.numerator) / Enclosure(each.denominator) for each in (a, b))
    exact = [a + b, a - b, a * b, a / b, abs(a), abs(a), abs(a)]
    found = [x + y, x - y, x * y, x / y, abs(x), (x * x).sqrt(), abs(x).log().exp()]
    for value, interval in zip(exact, found, strict=True):
        assert Fraction(interval.low) <= value <= Fraction(interval.high)


@pytest.fixture(scope="module")
def text():
    return json.dumps(proof_of(problem_of(Gehan(), L1(0.02))))


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[: len(text) // 2], "not valid JSON"),
        (lambda text: "[" * 100_000, "not valid JSON"),
        (lambda text: "[1]", "its format is not"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "only version 1"),
        (lambda text: text.replace('"time"', '"times"'), "lacks the key 'time'"),
        (lambda text: text.replace("{", '{"bounds": 1, ', 1), "unknown key 'bounds'"),
        (lambda text: text.replace("{", '{"gap": 1, ', 1), "same key twice"),
        (lambda text: text.replace("{", '{"coefficient_bound": 1, ', 1), "too small"),
        (lambda text: text.replace("0.02", "NaN", 1), "holds NaN"),
        (lambda text: text.replace("0.02", "1e999999999", 1), "out of range"),
        (lambda text: text.replace("0.02", "9" * 10_000, 1), "over 40 characters"),
        (lambda text: text.replace("0.02", "-1", 1), "alpha must not be negative"),
        (lambda text: text.replace("0.02", "\"__import__('os')\"", 1), "only numbers"),
        (lambda text: text.replace('"coef": [', '"coef": [0, '), "5 entries, and not 6"),
        (lambda text: text.replace('"pairs": [', '"pairs": [[0, 99, 1], '), "below 39"),
    ],
)
def test_a_damaged_file_is_named(text, damage, cause, tmp_path, capsys):
    (file := tmp_path / "proof.json").write_text(damage(text))
    assert run(["verify", str(file)]) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize(("limit", "cause"), [("MOST_BYTES", "larger"), ("MOST_NUMBERS", "over")])
def test_an_oversized_file_is_refused(text, monkeypatch, limit, cause):
    monkeypatch.setattr(checker, limit, 100)
    with pytest.raises(checker.NotAProofError, match=cause):
        checker.check(text.encode())


@pytest.mark.parametrize(
    ("loss", "penalty", "name"),
    [(Weibull(), None, "Weibull"), (Cox(), L1(0.1) + SLOPE(0.1), "SLOPE")],
)
def test_other_terms_are_refused_by_name(loss, penalty, name, tmp_path):
    problem = so.Problem(so.datasets.load_wpbc(), loss, penalty)
    with pytest.raises(so.UnsupportedError, match=name):
        so.write_proof(problem, np.zeros(problem.data.n_features), tmp_path / "proof.json")
    assert not list(tmp_path.iterdir())


def test_blocks_are_refused_since_the_checker_would_scale_them_otherwise(tmp_path):
    problem = so.Problem(so.by_period(so.datasets.load_wpbc(), [24]), Cox(), L1(0.05))
    with pytest.raises(so.UnsupportedError, match="effects by period"):
        so.write_proof(problem, np.zeros(problem.data.n_features), tmp_path / "proof.json")


def test_a_screened_fit_is_proved_among_the_covariates_that_were_kept(tmp_path):
    problem = so.Problem(so.datasets.simulate(60, 6, seed=0).data, Cox(), L1(1))
    fit = so.cross_validate(problem, screen=2, alphas=[0.01], folds=2, seed=0).solution
    assert so.write_proof(fit.problem, fit, tmp_path / "proof.json") <= 1e-8
    held = json.loads((tmp_path / "proof.json").read_text())["held_at_zero"]
    assert held == sorted(np.argsort(so.marginal_scores(problem))[:4])


def test_a_relaxed_fit_has_no_proof(tmp_path, capsys):
    flags = ["--event-value", "R", "--relax", "--proof", str(tmp_path / "proof.json")]
    assert run(["fit", str(WPBC), *flags]) == 2
    assert "minimises no objective" in capsys.readouterr().err


def test_the_printed_checker_needs_only_the_standard_library(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    flags = "--event-value R --exclude tsize,pnodes --alpha 0.025 --proof proof.json"
    assert run(["fit", str(WPBC), *flags.split()]) == 0
    assert "holds the patients' data" in capsys.readouterr().err
    assert run(["verify", "--print-checker"]) == 0
    (tmp_path / "checker.py").write_text(capsys.readouterr().out)
    proof = json.loads((tmp_path / "proof.json").read_text())
    (tmp_path / "false.json").write_text(json.dumps(proof | ALTERATIONS["coef"](proof)))
    for file, code, words in [("proof.json", 0, "\nPROVED"), ("false.json", 1, "NOT PROVED")]:
        command = [sys.executable, "-I", "-S", "checker.py", file]
        done = subprocess.run(command, capture_output=True, text=True)
        assert (done.returncode, words in done.stdout) == (code, True)

"""Penalties whose edges, groups and matrices come from files, and sums of terms."""

import numpy as np
import pytest

import survopt as so
from survopt.losses import Gehan, KSVLeastSquares, MeanImputedLeastSquares
from survopt.penalties import (
    L1,
    SLOPE,
    Fused,
    GeneralizedL1,
    GraphRidge,
    GroupLasso,
    LinearConstraint,
    OverlappingGroupLasso,
)

FILES = {
    "edges.csv": "from,to\nA,c\n\nb,d\n",
    "weighted.tsv": "a\tc\t2\nb\td\t0.5\n",
    "spaced.txt": "a  c\nb d\n",
    "second.csv": '"","d","a","c"\n"bend",1,1,-2\n',
    "bare.csv": "1,0,-2,1\n",
    "sum.csv": "a,b,c,d,lower,upper\n1,1,1,1,0,0\n1,0,0,0,,0.5\n",
    "shared.txt": "a,b\nb,c,d\n",
    "typo.csv": "a,b\nb,e\n",
    "gap.csv": "a,b\n1,NaN\n",
    "short.csv": "1,2\n",
    "ragged.csv": "a,b\n1,2,3\n",
    "twice.csv": "a,A\n1,2\n",
    "never.csv": "a,>=,<=\n1,1,\n1,,0\n",
    "empty.csv": "\n",
}
EDGES, BEND, SHARED = [(0, 2), (1, 3)], [[1, 0, -2, 1]], [[0, 1], [1, 2, 3]]
SUM = LinearConstraint([[1, 1, 1, 1], [1, 0, 0, 0]], [0, -np.inf], [0, 0.5])
FIT = "fit trial.csv --exclude site --loss mean-imputed --alpha .1 --json"


@pytest.fixture(autouse=True)
def files(trial, tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)


def assert_same(ran, data, loss, penalty):
    expected = so.solve(so.Problem(data, loss, penalty))
    assert ran.json["status"] == "optimal"
    assert ran.json["objective"] == pytest.approx(expected.objective, rel=1e-7)


@pytest.mark.parametrize(
    ("flags", "penalty"),
    [
        ("fused", Fused(0.1)),
        ("fused --unpenalized b", Fused(0.1, [(0, 2), (2, 3)])),
        ("fused --edges edges.csv", Fused(0.1, EDGES)),
        ("fused --edges a,c;b,d", Fused(0.1, EDGES)),
        ("lasso+0.5*fused --edges spaced.txt", L1(0.1) + Fused(0.05, EDGES)),
        ("graph-ridge --edges weighted.tsv", GraphRidge(0.1, EDGES, [2, 0.5])),
        ("graph-ridge --edges weighted.tsv --unpenalized a", GraphRidge(0.05, EDGES[1:])),
        (
            "graph-ridge(edges=weighted.tsv,degree_scaling=true)+fused(edges=edges.csv)",
            GraphRidge(0.1, EDGES, [2, 0.5], True) + Fused(0.1, EDGES),
        ),
        ("generalized-l1 --matrix second.csv --unpenalized b", GeneralizedL1(0.1, BEND)),
        ("GeneralizedL1 --matrix bare.csv", GeneralizedL1(0.1, BEND)),
        ("slope", SLOPE(0.1)),
        ("slope --penalty-weights 3,2,1 --unpenalized a", SLOPE(0.1, [3, 2, 1], unpenalized=[0])),
        ("overlapping-group-lasso --groups shared.txt", OverlappingGroupLasso(0.1, SHARED)),
        (
            "overlapping-group-lasso --groups shared.txt --latent --group-weights 2,1",
            OverlappingGroupLasso(0.1, SHARED, True, [2, 1]),
        ),
        ("lasso --constraints sum.csv", L1(0.1) + SUM),
        ("lasso+linear-constraint --matrix sum.csv", L1(0.1) + SUM),
    ],
)
def test_the_files_give_the_penalty_of_the_library(cli, trial, flags, penalty):
    data = so.read_table(trial, exclude="site")
    assert_same(cli(FIT, "--penalty", flags), data, MeanImputedLeastSquares(), penalty)


def test_a_sum_of_losses(cli, trial):
    ran = cli("fit trial.csv --alpha 0.05 --json --loss 0.7*gehan+0.3*ksv")
    assert ran.json["loss"] == "0.7*gehan+0.3*ksv"
    assert_same(ran, so.read_table(trial), 0.7 * Gehan() + 0.3 * KSVLeastSquares(), L1(0.05))


def test_the_terms_of_a_formula_are_the_groups(cli, trial):
    formula = "bs(a, df=4) + b + site"
    data, flags = so.read_table(trial, formula=formula), "--penalty group-lasso --formula"
    fit = "fit trial.csv --loss mean-imputed --alpha .1 --json"
    loss, labels = MeanImputedLeastSquares(), [0, 0, 0, 0, 1, 2, 2]
    assert_same(cli(fit, flags, [formula]), data, loss, GroupLasso(0.1, labels))
    ran = cli(fit, flags, [formula], "--unpenalized bs(a,df=4),b")
    assert_same(ran, data, loss, GroupLasso(0.1, labels, {0: 0, 1: 0}))


def test_a_column_in_no_overlapping_group_gets_a_note(cli):
    assert (
        "No group holds 'd'" in cli(FIT, "--penalty overlapping-group-lasso --groups a,b;b,c").err
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--penalty fused --edges typo.csv", "typo.csv, line 2: There is no feature 'e'"),
        ("--penalty fused --edges absent.csv", "Cannot read absent.csv"),
        ("--penalty fused --edges empty.csv", "is empty"),
        ("--penalty fused --edges sum.csv", "an edge is two covariates"),
        ("--penalty fused --edges *,a", "several columns"),
        ("--penalty generalized-l1", "needs --matrix"),
        ("--penalty generalized-l1 --matrix gap.csv", "line 2, column 'b': 'NaN' is not"),
        ("--penalty generalized-l1 --matrix short.csv", "2 numbers a line for 4 covariates"),
        ("--penalty generalized-l1 --matrix ragged.csv", "3 cells for 2 headings"),
        ("--penalty generalized-l1 --matrix twice.csv", "names 'a' twice"),
        ("--penalty generalized-l1 --matrix sum.csv", "no feature 'lower'"),
        ("--penalty generalized-l1 --matrix bare.csv --unpenalized a", "cannot leave 'a'"),
        ("--penalty slope --penalty-weights 1,2,3,4", "must not rise"),
        ("--constraints bare.csv", "needs a column named lower or upper"),
        ("--constraints never.csv", "satisfy"),
        ("--edges edges.csv", "--edges does not apply to the penalty lasso"),
        ("--latent", "overlapping-group-lasso"),
        ("--loss gehan+cox", "hazard"),
        ("--penalty fused --edges edges.csv -o edges.csv", "it is the input file"),
        ("--penalty fused(edges=edges.csv) -o edges.csv", "it is the input file"),
        ("--constraints sum.csv --save sum.csv", "it is the input file"),
        ("--join second.csv --on a -o second.csv", "it is the input file"),
    ],
)
def test_refusals(cli, flags, message):
    assert message in cli(FIT, flags).error

"""Each flag builds the problem that the library's own arguments build."""

import warnings

import numpy as np
import pytest

import survopt as so
from survopt import losses
from survopt.interfaces.terms.names import LOSSES, built_in
from survopt.penalties import (
    L1,
    MCP,
    SCAD,
    AdaptiveL1,
    Bounds,
    ElasticNet,
    GroupLasso,
    L1Ball,
    Ridge,
)

GROUPS = [["a", "c"], ["b", "d"], ["site"]]
BY_FLAG = "--groups a,c;b,d;site"


def assert_same(ran, data, loss, penalty, **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", so.SurvoptWarning)
        expected = so.solve(so.Problem(data, loss, penalty, **settings))
    assert ran.json["status"] == expected.status
    assert ran.json["objective"] == pytest.approx(expected.objective, rel=1e-7)
    assert list(ran.json["coef"].values()) == pytest.approx(expected.coef, abs=1e-4)
    assert expected.coef.any()


def test_exported_terms_have_names_and_base_classes_do_not():
    assert built_in("loss")["ksv"] is losses.KSVLeastSquares
    assert LOSSES["buckley-james"] == "BuckleyJames"
    assert not {"loss", "time-loss", "squares-loss"} & built_in("loss").keys()
    assert not {"sum", "fixed", "penalty", "columns"} & built_in("penalty").keys()


@pytest.mark.parametrize(
    ("flags", "loss"),
    [
        ("gehan", losses.Gehan()),
        ("Gehan --transform identity", losses.Gehan("identity")),
        ("stratified-gehan", losses.StratifiedGehan()),
        ("cox", losses.Cox()),
        ("cox --ties breslow", losses.Cox("breslow")),
        ("ksv", losses.KSVLeastSquares()),
        ("synthetic", losses.SyntheticLeastSquares()),
        ("mean-imputed", losses.MeanImputedLeastSquares()),
        ("buckley_james", losses.BuckleyJames()),
        ("log-rank", losses.LogRank()),
        ("log-rank --weighting prentice-wilcoxon", losses.LogRank(weighting="prentice-wilcoxon")),
    ],
)
def test_losses(cli, trial, flags, loss):
    ran = cli("fit trial.csv --alpha 0.03 --json --loss", flags)
    assert_same(ran, so.read_table(trial), loss, L1(0.03))


@pytest.mark.parametrize(
    ("flags", "penalty"),
    [
        ("none", None),
        ("ridge --alpha .2", Ridge(0.2)),
        ("lasso --alpha .2 --unpenalized C,site", L1(0.2, {"c": 0, "site": 0})),
        ("l1 --alpha .1 --penalty-weights a=inf,site=y=0", L1(0.1, {"a": np.inf, "site=y": 0})),
        ("lasso --alpha .1 --penalty-weights 1,2,0,1,1,3", L1(0.1, [1, 2, 0, 1, 1, 3])),
        ("lasso --alpha .1 --penalty-weights 2 --unpenalised d", L1(0.2, {"d": 0})),
        ("elastic-net --alpha .2", ElasticNet(0.2)),
        ("enet --alpha .2 --l1-ratio .1 --ridge-weights a=5", ElasticNet(0.2, 0.1, None, {"a": 5})),
        ("adaptive-lasso --alpha .05 --gamma 2", AdaptiveL1(0.05, 2)),
        ("adaptive-lasso --alpha .05 --initial a=1,c=-9", AdaptiveL1(0.05, 1, {"a": 1, "c": -9})),
        ("adaptive-elastic-net --alpha .2 --l1-ratio .25", AdaptiveL1(0.05) + Ridge(0.15)),
        (f"group-lasso --alpha .1 {BY_FLAG}", GroupLasso(0.1, GROUPS)),
        ("group-lasso --alpha .1 --groups 1,2,1,2,3,3", GroupLasso(0.1, GROUPS)),
        ("group-lasso --alpha .1 --group [ac] --group b,d --group s*", GroupLasso(0.1, GROUPS)),
        ("group-lasso --alpha .1 --groups groups.txt", GroupLasso(0.1, GROUPS)),
        ("group-lasso --alpha .1 --groups table.tsv", GroupLasso(0.1, GROUPS)),
        ("group-lasso(groups=groups.txt) --alpha .1", GroupLasso(0.1, GROUPS)),
        ("lasso+0.5*ridge --alpha .1 --unpenalized a", L1(0.1, {"a": 0}) + Ridge(0.05, {"a": 0})),
        ("group-lasso --alpha .02", GroupLasso(0.02, [1, 2, 3, 4, 5, 5])),
        (
            "group-lasso --alpha .1 --groups p:a,c;q=b,d;site --group-weights q=0",
            GroupLasso(0.1, GROUPS, {1: 0}),
        ),
        (
            f"group-lasso --alpha .1 {BY_FLAG} --group-weights 1,2,0",
            GroupLasso(0.1, GROUPS, [1, 2, 0]),
        ),
        (
            f"group-lasso --alpha .1 {BY_FLAG} --unpenalized c",
            GroupLasso(0.1, [1, 2, 0, 2, 3, 3], {0: 0}),
        ),
        (
            f"sparse-group-lasso --alpha .1 --l1-ratio .2 {BY_FLAG}",
            L1(0.02) + GroupLasso(0.08, GROUPS),
        ),
        ("scad --alpha .2 --gamma 5", SCAD(0.2, 5)),
        ("mcp --alpha .2", MCP(0.2)),
        ("l1-ball --radius .5 --unpenalized b", L1Ball(0.5, {"b": 0})),
        ("ridge --alpha .1 --radius .5", Ridge(0.1) + L1Ball(0.5)),
        ("lasso --alpha .01 --lower 0", L1(0.01) + Bounds(0)),
        ("none --lower b=-.1 --upper a=.5,c=-1", Bounds({"b": -0.1}, {"a": 0.5, "c": -1})),
    ],
)
def test_penalties(cli, trial, tmp_path, flags, penalty):
    (tmp_path / "groups.txt").write_text("first: a, c\n\nb,d\nsite\n")
    (tmp_path / "table.tsv").write_text("gene\tgroup\na\tp\nb\tq\nc\tp\nd\tq\nsite\tr\n")
    ran = cli("fit trial.csv --loss mean-imputed --json --penalty", flags)
    assert_same(ran, so.read_table(trial), losses.MeanImputedLeastSquares(), penalty)


def test_a_mixture_reports_the_alpha_that_was_given(cli, trial):
    flags = f"--penalty sparse-group-lasso --alpha 0.03 --l1-ratio 0.3 {BY_FLAG} --json"
    assert cli("fit trial.csv", flags).json["alpha"] == 0.03


def test_the_roles_of_columns(cli, trial):
    table = trial.assign(w=np.arange(60) % 3, start=trial.time / 4, code=np.arange(60) % 3)
    table = table.rename(columns={"time": "days"}).assign(status=trial.status * 7 + table.code)
    table.to_csv("roles.csv", index=False)
    ran = cli(
        "fit roles.csv --time days --event-value 7,8 --event-value 9 --features a --features code",
        "--categorical code --strata site --strata b:0 --weights w --offset c --entry start",
        "--loss cox --alpha 0.02 --no-standardize --no-canonical --json",  # the codes are collinear
    )
    data = so.SurvivalData(
        np.column_stack([trial.a, table.code == 1, table.code == 2]),
        trial.time,
        trial.status,
        so.make_strata(trial.site, trial.b > 0),
        table.w,
        trial.c,
        table.start,
    )
    assert_same(ran, data, losses.Cox(), L1(0.02), standardize=False)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--loss gehn", "Did you mean 'gehan'"),
        ("--penalty laso", "Did you mean 'lasso'"),
        ("--backend nativ", "Did you mean 'native'"),
        ("--ties breslow", "--ties does not apply to the loss gehan"),
        ("--loss cox --ties exact", "efron"),
        ("--l1-ratio 0.5", "--l1-ratio does not apply to the penalty lasso"),
        ("--penalty none", "--alpha does not apply"),
        ("--penalty elastic-net --l1-ratio 2", "from 0 to 1"),
        ("--penalty adaptive-elastic-net --l1-ratio 2", "from 0 to 1"),
        ("--alpha -1", "alpha must be"),
        ("--alpha nan", "alpha must be"),
        ("--alpha much", "--alpha"),
        ("--tol -1", "tol"),
        ("--unpenalized sight", "Did you mean 'site'"),
        ("--penalty-weights a=heavy", "needs a number"),
        ("--penalty-weights b,a=1", "NAME=NUMBER"),
        ("--penalty-weights 1,2", "2 numbers for 6 covariates"),
        ("--lower a=1 --upper a=0", "bounds cross"),
        ("--penalty group-lasso --groups a,b;b,c,d,site", "overlap"),
        ("--penalty group-lasso --groups a,b;c", "incomplete"),
        ("--penalty group-lasso --groups a,b;c,e", "no feature 'e'"),
        ("--penalty group-lasso --exclude site", "needs --groups"),
        (f"--penalty group-lasso {BY_FLAG} --group-weights 1,2", "2 numbers for 3 groups"),
        ("--loss gehan --strata site", "stratified-gehan"),
        ("--json --csv", "not both"),
        ("-o trial.csv", "it is the input file"),
        ("-o nowhere/out.csv", "no folder"),
        ("--colour", "No such option"),
    ],
)
def test_refusals(cli, trial, flags, message):
    assert message in cli("fit trial.csv --alpha 0.1", flags).error


def test_the_l1_ball_needs_its_radius(cli, trial):
    assert "needs --radius" in cli("fit trial.csv --penalty l1-ball").error

import io

import numpy as np
import pandas as pd
import pytest

from support.shared import WPBC


def test_a_path_holds_the_main_job(cli):
    ran = cli("path", WPBC, "--event-value R --exclude tsize,pnodes --alphas 1,0.025 --json")
    assert ran.json["statuses"] == ["optimal"] * 2
    assert ran.json["objectives"][1] == pytest.approx(0.20707488, abs=1e-8)
    assert np.count_nonzero(ran.json["coefs"], axis=1).tolist() == [0, 3]


def test_csv_has_a_row_for_each_alpha(cli, trial):
    table = pd.read_csv(io.StringIO(cli("path trial.csv --n-alphas 3 --min-ratio .01 --csv").out))
    assert list(table.alpha / table.alpha[0]) == pytest.approx([1, 0.1, 0.01])
    fit = cli(f"fit trial.csv --alpha {table.alpha[1]} --json").json
    assert dict(table.loc[1, list(fit["coef"])]) == pytest.approx(fit["coef"], abs=1e-5)


def test_a_column_named_alpha_is_not_lost(cli, trial):
    trial.rename(columns={"a": "alpha"}).to_csv("clash.csv", index=False)
    header = cli("path clash.csv --n-alphas 2 --csv").out.splitlines()[0].split(",")
    assert {"alpha", "coef:alpha", "coef:b"} <= set(header)


@pytest.mark.parametrize("penalty", ["sparse-group-lasso", "adaptive-elastic-net"])
def test_the_alphas_of_a_mixture_are_those_of_fit(cli, trial, penalty):
    flags = f"trial.csv --loss cox --penalty {penalty} --l1-ratio 0.3 --json"
    path = cli("path", flags, "--n-alphas 3").json
    assert path["n_nonzero"][0] == 0
    assert cli("fit", flags, f"--alpha {path['alphas'][0] * 0.99}").json["n_nonzero"] > 0
    fit = cli("fit", flags, f"--alpha {path['alphas'][1]}").json
    assert fit["objective"] == pytest.approx(path["objectives"][1], rel=1e-7)


def test_the_exact_path_and_its_plot(cli, trial, tmp_path):
    path = cli("path trial.csv --loss ksv --exact --plot path.png --json").json
    fit = cli(f"fit trial.csv --loss ksv --alpha {path['alphas'][2]} --json").json
    assert path["coefs"][2] == pytest.approx(list(fit["coef"].values()), abs=1e-5)
    assert (tmp_path / "path.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--exact --n-alphas 5", "--n-alphas does not apply to --exact"),
        ("--exact --loss cox", "Cox"),
        ("--plot path.doc", ".png"),
        ("--penalty none", "penalty"),
        ("--n-alphas 0", "n_alphas"),
        ("--alphas 0.1,-1", "negative"),
        ("--plot same.svg -o same.svg", "Two outputs"),
    ],
)
def test_refusals(cli, trial, flags, message):
    assert message in cli("path trial.csv", flags).error

import base64
import hashlib
import json
import os
import re
import shlex
import shutil
import subprocess
from html import escape
from html.parser import HTMLParser
from itertools import takewhile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import survopt as so
from survopt.base import extras

from support.shared import data_file


class Page(HTMLParser):
    """The tags, the text and the plots' text of report.html."""

    def __init__(self):
        super().__init__()
        self.rows, self.titles, self.cell = [], [], False
        self.tags, self.texts, self.plots, self.links = set(), [], [], []
        self.feed(Path("report.html").read_text(encoding="utf-8"))
        self.text = "\n".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]
        self.cell = tag in ("td", "th")
        if tag == "tr":
            self.rows.append([])
        if self.cell:
            self.rows[-1].append("")
        if tag == "img":
            self.titles.append(dict(attributes)["alt"])
            svg = ElementTree.fromstring(base64.b64decode(self.links[-1].partition(",")[2]))
            self.plots.append({text.strip() for text in svg.itertext()})

    def handle_data(self, data):
        self.texts.append(data)
        if self.cell:
            self.rows[-1][-1], self.cell = data, False

    def table(self, heading):
        """The rows, by their first cell, under the first header that has this heading."""
        header, *rows = self.rows[next(k for k, row in enumerate(self.rows) if heading in row) :]
        rows = takewhile(lambda row: len(row) == len(header) and row[0] != "Measure", rows)
        return {row[0]: dict(zip(header, row, strict=True)) for row in reversed(list(rows))}

    def plot(self, title):
        return next(p for t, p in zip(self.titles, self.plots, strict=True) if title in t)

    @property
    def findings(self):
        return next(text for text in self.texts if " was fitted to " in text or "applied" in text)

    def after(self, label):
        return self.texts[self.texts.index(label) + 1]


def test_a_tuned_report_is_whole_and_self_contained(cli, trial):
    trial.assign(c=trial.c.mask(trial.index < 2)).to_csv("my trial.csv", index=False)
    fit = cli("fit", ["my trial.csv"], "--n-alphas 5 --folds 3 --report report.html --json").json
    page = Page()
    assert len(page.plots) == 9
    assert all(link.startswith("data:image/svg+xml") for link in page.links)
    assert fit["notes"][0] in page.texts
    assert page.after("Rows used") == "58"
    assert float(page.after("Objective")) == pytest.approx(fit["objective"], rel=1e-9)
    assert float(page.table("Time ratio")["a"]["Coefficient"]) == pytest.approx(
        fit["coef"]["a"], rel=1e-3
    )
    assert "p" not in page.table("Time ratio")["a"]
    assert "p =" not in page.findings
    assert page.text.index("concordance") < page.text.index("optimal")
    assert f"survopt {so.__version__}" in page.after("Versions")
    problem = so.Problem(so.read_table(trial[2:]), so.losses.Gehan(), so.penalties.L1(1))
    nested = so.out_of_fold(problem, 3, 0, tune={"folds": 3, "n_alphas": 5, "seed": 0})
    assert page.after("Held-out concordance") == f"{nested.concordance:.3f}"
    assert fit["held_out"]["concordance"] == pytest.approx(nested.concordance)
    assert re.fullmatch(r"lasso \(alpha: [\d.]+\)", page.after("Penalty"))
    checksum = hashlib.sha256(Path("my trial.csv").read_bytes()).hexdigest()
    assert page.after("SHA-256 of the file") == checksum
    command = next(text for text in page.texts if text.startswith("survopt fit"))
    again = cli([word for word in shlex.split(command)[1:] if "report" not in word])
    assert again.json["coef"] == fit["coef"]


def test_performance_is_out_of_sample(cli):
    """Noise that the model fits almost perfectly must score near one half."""
    rng = np.random.default_rng(0)
    X, time = rng.normal(size=(80, 150)), rng.exponential(size=80)
    pd.DataFrame(X).add_prefix("g").assign(time=time, status=1).to_csv("noise.csv", index=False)
    fit = cli("fit noise.csv --loss cox --alpha 0.05 --report report.html --json").json
    assert so.metrics.concordance(time, np.ones(80), X @ list(fit["coef"].values())) > 0.85
    page = Page()
    assert 0.35 < float(page.after("Held-out concordance")) < 0.65
    assert "details" in page.tags  # the long table is folded


def test_awkward_names_stay_plain_text(cli, awkward):
    Path("awkward.csv").rename("<b>.csv")
    assert cli("fit <b>.csv --loss cox --penalty ridge --alpha 1 --report report.html").code == 0
    page = Page()
    assert not page.tags & {"script", "b"}
    shown = {name.replace("\x1b", "\\x1b") for name in awkward}
    assert shown <= set(page.texts)
    assert shown <= page.plot("as alpha falls")
    assert shown <= page.plot("hazard ratios")


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--alpha 9", "Every coefficient is zero"),
        ("--loss cox --penalty none --entry start --strata site", "no alpha to tune"),
        ("--penalty none --folds 59", "The report has no held-out performance"),
    ],
)
def test_a_part_that_cannot_be_made_is_explained(cli, trial, flags, expected):
    trial.assign(start=trial.time / 5).to_csv("trial.csv", index=False)
    assert cli("fit trial.csv --features a,b --report report.html", flags).code == 0
    assert expected in Page().text


def test_without_matplotlib_it_stops_before_any_work(cli, monkeypatch):
    monkeypatch.setattr(extras, "is_installed", lambda module: False)
    assert "survopt[plot]" in cli("fit absent.csv --report report.html").error


def numbers(cell):
    return [float(number) for number in re.findall(r"-?\d+\.?\d*", cell)]


def test_what_a_clinical_reader_expects(cli, trial):
    table = trial.rename(columns={"time": "os_months"}).assign(sex=1 + (trial.c > 0))
    table.to_csv("trial.csv", index=False)
    flags = "--time os_months --features a,sex,site --loss cox --penalty none --standard-errors"
    fit = cli("fit trial.csv --times 20,9999 --report report.html --json", flags).json
    page = Page()
    effects = page.table("Hazard ratio")
    for name in ("a", "sex", "site=y"):
        expected = np.exp([fit[key][name] for key in ("coef", "lower", "upper")])
        shown = numbers(f"{effects[name]['Hazard ratio']} {effects[name]['95% interval']}")
        assert shown == pytest.approx(expected, rel=6e-3)
    assert float(effects["sex"]["p"]) == pytest.approx(fit["p_value"]["sex"], abs=6e-3)
    assert (effects["site=x"]["95% interval"], effects["sex"]["Per SD (SD)"]) == ("reference", "")
    assert re.search(r"60 subjects.*a \(hazard ratio.*p < 0.001.*concordance was", page.findings)

    cohort = page.table("Variable")
    assert numbers(cohort["site=x"]["Event"])[0] == ((trial.site == "x") & trial.status).sum()
    quartiles = trial.a[trial.status == 0].quantile([0.5, 0.25, 0.75])
    assert numbers(cohort["a"]["Censored"]) == pytest.approx(quartiles, rel=6e-3)
    assert {"time (months)", "at risk", "60"} <= page.plot("Kaplan-Meier curve of the whole")
    assert "by 20 months" in page.plot("calibration")
    assert "median risk score" in page.plot("predicted curve")
    middle, lower, upper = numbers(page.table("Measure")["AUC"]["At 20 months"])
    assert lower < middle < upper
    assert re.search(r"9999.* past .*follow-up", page.text)


@pytest.mark.parametrize(
    ("table", "flags", "expected"),
    [
        ("causes", "", ["Subdistribution hazard ratio", "Aalen-Johansen", "Other cause"]),
        (
            "causes",
            "--loss cox",
            ["Cause-specific hazard ratio", "No curve is drawn", "no plot of the calibration"],
        ),
        ("periods", "", ["60 subjects (120 rows)", "There is no plot of the AUC", "first period"]),
        ("visits", "", ["Time ratio", "Turnbull", "There is no plot of the AUC", "Scale"]),
        ("periods", "--loss additive-hazards", ["A positive coefficient", "The coefficients."]),
    ],
)
def test_every_kind_of_outcome(cli, outcomes, table, flags, expected):
    ran = cli("fit", outcomes[table], flags, "--penalty none --folds 2 --report report.html")
    assert ran.code == 0, ran.err
    page = Page()
    assert [words for words in expected if words not in page.text] == []
    assert "nan" not in page.texts
    if table == "causes":
        assert not any("survival" in text for plot in page.plots for text in plot)


def test_the_cohort_table_has_the_variables_and_not_a_formulas_columns(cli, trial):
    formula = "--formula bs(a,df=3)+site*b --penalty group-lasso"
    assert cli("fit trial.csv --loss cox --alpha 0.02 --report report.html", formula).code == 0
    cohort = Page().table("Variable")
    assert numbers(cohort["a"]["All"])[0] == pytest.approx(trial.a.median(), rel=6e-3)
    assert "site=x" in cohort


def test_terms_are_ranked_as_wholes_and_a_spline_is_drawn(cli):
    formula = "ns(age,df=3)+size+grade+ns(nodes,df=3)+hormon"
    flags = f"--loss cox --penalty none --formula {formula} --time-unit days --folds 2"
    cli("fit", data_file("rotterdam.csv"), flags, "--report report.html --save model.json")
    page = Page()
    assert "strongest terms are nodes (a curve" in page.findings
    assert "nodes" in page.plot("The effect of nodes")
    assert 'size=">50"' in page.plot("hazard ratios")
    assert not any("[1]" in text for text in page.plot("hazard ratios"))
    assert "size=>50" not in page.text

    cli("evaluate model.json", data_file("gbsg.csv"), "--report report.html")
    page = Page()
    assert {"age", "nodes", 'size=">50"'} <= page.table("Variable").keys()
    assert "time (days)" in page.plot("Kaplan-Meier curve of the whole")
    assert "treat all" in page.plot("decision curve")


def test_the_model_and_the_tests_of_all_covariates_are_kept_apart(cli):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(150, 35))
    time = rng.exponential(size=150) * np.exp(-1.5 * X[:, 0] - 0.7 * X[:, 1])
    pd.DataFrame(X).add_prefix("g").assign(time=time, status=1).to_csv("genes.csv", index=False)
    flags = "--loss cox --alpha 0.45 --infer --folds 2 --report report.html --json"
    fit, page = cli("fit genes.csv", flags).json, Page()
    assert [name for name, b in fit["coef"].items() if b] == ["g0"]
    model, tests = page.findings.split("Apart from the fit")
    assert re.findall(r"g\d+", model) == ["g0"]
    assert re.search(r"g1 \([^)]*not in the fitted model", tests)
    assert "Of 35 covariates, the table has the 1 in the model." in page.text
    listed = page.table("In the model")
    assert (listed["g0"]["In the model"], listed["g1"]["In the model"]) == ("yes", "")


def by_hand(page, subject):
    """A subject's linear predictor, from the page alone."""
    defined = {}
    tables = iter(k for k, row in enumerate(page.rows) if row[1:3] == ["a", "c0"])
    for name, argument in re.findall(
        r"(?m)^(.+?)(?:, the term .*,)? is c0 .* u = (.+) - a", page.text
    ):
        x = eval(argument, {"log": np.log}, subject)
        for span, origin, *coefficients in page.rows[next(tables) + 1 :]:
            if span == "any" or span.startswith("above") or x < numbers(span)[-1]:
                defined[name] = np.polyval(np.array(coefficients, float)[::-1], x - float(origin))
                break

    def value(quantity):
        name, is_level, level = quantity.partition("=")
        if quantity in defined or is_level:
            return defined.get(quantity, subject.get(name) == level)
        return 1 if quantity == "(intercept)" else subject[quantity]

    start = page.rows.index(["Quantity", "Multiplied by"]) + 1
    lines = takewhile(lambda row: len(row) == 2 and numbers(row[1][:2]), page.rows[start:])
    return sum(float(b) * np.prod([value(q) for q in line.split(":")]) for line, b in lines)


@pytest.mark.filterwarnings("ignore::survopt.DataWarning")  # one subject is beyond the knots
@pytest.mark.parametrize(
    ("loss", "formula"),
    [
        ("cox", "ns(a,df=3)+site+b"),
        ("cox", "bs(log(b+9),df=4)+poly(d,2)+scale(a):site"),
        ("weibull", "ns(a,df=2)*b"),
        ("gehan", "ns(a,df=3)+site"),
    ],
)
def test_a_reader_can_compute_a_prediction_by_hand(cli, trial, loss, formula):
    flags = f"--loss {loss} --formula {formula} --penalty none --folds 2 --times 20"
    assert cli("fit trial.csv", flags, "--report report.html --save model.json").code == 0
    page, model = Page(), so.Model.load("model.json")
    for a in (-0.4, 0.9, 4.0):
        subject = {"a": a, "b": 1.0, "d": 2.0, "site": "y"}
        lp, rows = by_hand(page, subject), so.read_features(pd.DataFrame([subject]), model.schema)
        expected = model.survival(rows, [20])[0, 0]
        if loss == "cox":
            sign, centre = re.search(r"S0\(t\) \^ exp\(LP ([-+]) ([\d.e-]+)\)", page.text).groups()
            found = float(page.table("S0(t)")["20"]["S0(t)"]) ** np.exp(lp + float(sign + centre))
        elif loss == "weibull":
            scale = float(re.search(r"- LP\) / ([\d.]+), .* is exp\(-exp\(z", page.text)[1])
            found = np.exp(-np.exp((np.log(20) - lp) / scale))
        else:
            found = np.exp(lp) * float(page.table("Baseline time")["50%"]["Baseline time"])
            expected = model.median_time(rows)[0]
        assert found == pytest.approx(expected, rel=1e-4)


def test_the_report_on_another_cohort(cli, trial):
    trial[30:].to_csv("second.csv", index=False)
    cli("fit trial.csv --loss cox --alpha 0.1 --save model.json")
    found = cli("evaluate model.json second.csv --report report.html --json").json
    page = Page()
    assert f"the concordance was {found['concordance']:.3f}" in page.findings
    assert "predicted risk" in page.plot("calibration")
    assert page.after("Rows used") == "30"


MEASURE = """<script>onload = () => { document.body.textContent = JSON.stringify(
  [...document.querySelectorAll("iframe")].map(({ contentDocument: page }) => ({
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    images: [...page.querySelectorAll("section > figure > img")].map(
      (image) => image.naturalWidth && image.width),
  }))) }</script>"""


def test_in_a_browser_nothing_overflows_and_every_figure_shows(cli, trial, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
    if browser is None:
        pytest.skip("needs chromium or google-chrome on the PATH")
    trial.rename(columns={"a": "long_" * 20}).to_csv("trial.csv", index=False)
    cli("fit trial.csv --loss cox --alpha 0.05 --folds 2 --report report.html")
    report = escape(Path("report.html").read_text(encoding="utf-8"))
    frames = "".join(f'<iframe width="{w}" srcdoc="{report}"></iframe>' for w in (360, 1280))
    (tmp_path / "frames.html").write_text(f'<meta charset="utf-8">{MEASURE}{frames}', "utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync"
    flags += " --disable-background-networking --disable-component-update --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    own = [f"--user-data-dir={tmp_path / 'profile'}", (tmp_path / "frames.html").as_uri()]
    ran = subprocess.run([browser, *flags.split(), *own], capture_output=True, timeout=300)
    phone, desktop = json.loads(re.search(rb"<body>(\[.*\])</body>", ran.stdout)[1])
    assert phone["overflow"] == desktop["overflow"] == 0
    assert len(phone["images"]) == 9
    assert 300 < min(phone["images"]) <= max(phone["images"]) < 360 < min(desktop["images"])

import base64
import hashlib
import shlex
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import survopt as so
from survopt.base import extras


class Page(HTMLParser):
    """The tags, the text and the plots' text of report.html."""

    def __init__(self):
        super().__init__()
        self.tags, self.texts, self.plots, self.links = set(), [], [], []
        self.feed(Path("report.html").read_text(encoding="utf-8"))
        self.text = "\n".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]
        if tag == "img":
            svg = ElementTree.fromstring(base64.b64decode(self.links[-1].partition(",")[2]))
            self.plots.append({text.strip() for text in svg.itertext()})

    def handle_data(self, data):
        self.texts.append(data)

    def after(self, label):
        return self.texts[self.texts.index(label) + 1]


def test_a_tuned_report_is_whole_and_self_contained(cli, trial):
    trial.assign(c=trial.c.mask(trial.index < 2)).to_csv("my trial.csv", index=False)
    fit = cli("fit", ["my trial.csv"], "--n-alphas 5 --folds 3 --report report.html --json").json
    page = Page()
    assert len(page.plots) == 5
    assert all(link.startswith("data:image/svg+xml") for link in page.links)
    assert fit["notes"][0] in page.texts
    assert page.after("Rows used") == "58"
    assert float(page.after("Objective")) == pytest.approx(fit["objective"], rel=1e-9)
    assert float(page.after("a")) == pytest.approx(fit["coef"]["a"], rel=1e-3)
    assert f"survopt {so.__version__}" in page.after("Versions")
    problem = so.Problem(so.read_table(trial[2:]), so.losses.Gehan(), so.penalties.L1(1))
    nested = so.out_of_fold(problem, 3, 0, tune={"folds": 3, "n_alphas": 5, "seed": 0})
    assert page.after("Held-out concordance") == f"{nested.concordance:.3f}"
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
    assert shown <= page.plots[0]  # the path
    assert shown <= page.plots[1]  # the coefficients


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

import json
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import survopt as so
from survopt.forms import Squares
from survopt.interfaces.cli.app import run


def _refuse(constant):
    raise AssertionError(f"{constant} is not JSON")


@dataclass
class Ran:
    code: int
    out: str
    err: str

    def parsed(self):
        return json.loads(self.out, parse_constant=_refuse)

    @property
    def json(self):
        assert self.code == 0, self.err
        return self.parsed()

    @property
    def error(self):
        """The message of a refusal, which must be clean."""
        assert (self.code, self.out) == (2, ""), self.err
        assert "Traceback" not in self.err
        return self.err


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Runs a command in this process and in `tmp_path`. Text is split at spaces; paths are not."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SURVOPT_TRACEBACK", "1")

    def command(*parts):
        words = []
        for part in parts:
            words += part.split() if isinstance(part, str) else np.atleast_1d(part).tolist()
        return Ran(run([str(word) for word in words]), *capsys.readouterr())

    return command


@pytest.fixture
def trial(tmp_path):
    """A small table, which is also in `tmp_path` as trial.csv. Only a and b matter."""
    rng = np.random.default_rng(5)
    frame = pd.DataFrame(rng.normal(size=(60, 4)).round(3) * [1, 2, 1, 5], columns=list("abcd"))
    frame["site"] = rng.choice(["x", "y", "z"], 60)
    frame["time"] = np.ceil(20 * np.exp(frame.a - 0.3 * frame.b + 0.5 * rng.normal(size=60)))
    frame["status"] = (rng.random(60) < 0.75).astype(int)
    frame.to_csv(tmp_path / "trial.csv", index=False)
    return frame


@pytest.fixture
def awkward(trial, tmp_path):
    """Names that a browser, a spreadsheet, matplotlib or a terminal would act on: awkward.csv."""
    names = ["<script>alert(1)</script>", "=1+1", "$x^$", "[red]\x1b[31m"]
    frame = trial.drop(columns="site").rename(columns=dict(zip("abcd", names, strict=True)))
    frame.to_csv(tmp_path / "awkward.csv", index=False)
    return names


class Zeros(so.backends.Backend):
    name, losses, penalties = "zeros", (Squares,), frozenset({"l1"})

    def solve(self, request):
        return so.backends.Candidate(np.zeros(len(request.task.penalty.l1)))


class Broken(Zeros):
    name = "broken"

    def solve(self, request):
        raise so.SolverError("It gave up.")


@pytest.fixture
def faulty_backends():
    for kind in (Zeros, Broken):
        so.backends.register(kind())
    yield
    for kind in (Zeros, Broken):
        so.backends.unregister(kind.name)


@pytest.fixture
def outcomes(trial, tmp_path):
    """The trial with other kinds of outcome, as the file and the flags that read each."""
    base = trial[["a", "b", "time", "status"]]
    base.assign(status=base.status * (1 + (base.index % 3 == 0))).to_csv(
        tmp_path / "causes.csv", index=False
    )
    base = base.assign(id=[f"p{k}" for k in base.index])
    early = base.assign(start=0, time=base.time / 2, status=0, b=trial.c)
    both = pd.concat([early, base.assign(start=base.time / 2)]).sort_index(kind="stable")
    both.to_csv(tmp_path / "periods.csv", index=False)
    lower = trial.time // 10 * 10
    visits = trial[["a", "b"]].assign(time=lower, by=(lower + 10).where(trial.status == 1))
    visits.to_csv(tmp_path / "visits.csv", index=False)
    return {
        "causes": "causes.csv --event-value 1 --competing-value 2",
        "periods": "periods.csv --entry start --subject id",
        "visits": "visits.csv --time-upper by",
    }

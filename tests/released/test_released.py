"""Every import path, public name and argument of an earlier release still works."""

import inspect
import json
import pickle
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pytest

import survopt as so
from survopt.released.paths import MOVED, RENAMED

each_release = pytest.mark.parametrize(
    "record", sorted(Path(__file__).parent.glob("*.json")), ids=lambda path: path.stem
)


def instances_have(kind, member):
    """Whether a class declares a field, or a member that only its instances can read."""
    return any(
        member in vars(base) or member in inspect.get_annotations(base) for base in kind.__mro__
    )


@each_release
def test_every_module_imports(record):
    for name in json.loads(record.read_text())["modules"]:
        parent, _, last = name.rpartition(".")
        assert import_module(name).__name__.startswith("survopt.")
        assert hasattr(import_module(parent), last)


@each_release
def test_every_call_still_binds(record):
    broken = {}
    for path, before in json.loads(record.read_text())["names"].items():
        try:
            found = resolve_name(path)
        except AttributeError as error:
            owner, _, member = path.rpartition(".")
            if ":" not in owner or not instances_have(resolve_name(owner), member):
                broken[path] = str(error)
            continue
        if before is None:
            continue
        now, names = inspect.signature(found).parameters, [name.lstrip("*") for name in before]
        positional = [name for name in before if not name.startswith("*")]
        needed = {n for n, p in now.items() if p.default is p.empty and p.kind != p.VAR_KEYWORD}
        if list(now)[: len(positional)] != positional or not needed <= set(names) <= set(now):
            broken[path] = f"{before} became {list(now)}"
    assert not broken, "\n".join(f"{path}: {change}" for path, change in broken.items())


def test_renamed_names_resolve():
    for module, names in RENAMED.items():
        for path in [old for old, new in MOVED.items() if new == module] or [module]:
            for name, place in names.items():
                assert resolve_name(f"survopt.{path}:{name}") is resolve_name(f"survopt.{place}")


def test_an_old_path_is_the_very_module_and_no_finder_goes_first():
    code = (
        "import sys; before = list(sys.meta_path)\n"
        "import survopt.solving.exact.follow as old, survopt.solving.paths.exact.follow as new\n"
        "assert old is new\n"
        "assert [f for f in sys.meta_path if f in before] == sys.meta_path[: len(before)]"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
    for old, new in MOVED.items():
        assert import_module(f"survopt.{old}") is import_module(f"survopt.{new}")


def test_an_old_path_gives_the_same_class_so_pickles_load():
    assert pickle.loads(b"csurvopt.solving.path\nPath\n.") is so.Path


def test_the_functions_on_conjugates():
    from survopt.forms.conjugate import conjugates, excess_pull

    form, pull = so.forms.PenaltyForm.of(2, l1=1), np.array([4.0, -0.5])
    assert excess_pull(form, pull=pull).tolist() == [3, 0]
    assert list(conjugates(form, pull, np.zeros(2))) == [(0.25, 0)]


def test_the_readers_of_input():
    from survopt.interfaces.names import loss_name

    from survopt.interfaces.estimators.target import split_target

    target = np.array([(True, 2.0), (False, 3.0)], [("event", bool), ("time", float)])
    assert [list(part) for part in split_target(target)] == [[2, 3], [True, False]]
    assert loss_name("Gehan") == "gehan"


def test_a_problem_still_converts_between_its_units_and_those_of_its_task():
    data = so.datasets.simulate(40, 3, seed=0).data
    loss, coef = so.losses.MeanImputedLeastSquares(), np.array([1.0, 0, -2])
    problem = so.Problem(data, loss, so.penalties.L1(0.1))
    residual = loss.response(data) - data.X @ coef
    inner = problem.complete(coef)
    assert problem.unit == pytest.approx(data.X.std(axis=0))
    assert inner[:3] == pytest.approx(coef * data.X.std(axis=0))
    for found, intercept, *_ in (problem.from_task(inner), problem.estimate(inner)):
        assert (*found, intercept) == pytest.approx((*coef, residual.mean()))


def test_the_resampler_finds_the_hessian_of_least_squares():
    """The gradient is linear, and on orthogonal columns of mean square 1 its slope is 1."""
    from survopt.released.resampled import Resampler

    from survopt.analysis.inference.local import Local

    data, rng = so.datasets.simulate(60, 3, seed=0).data, np.random.default_rng(0)
    problem = so.Problem(data, so.losses.MeanImputedLeastSquares())
    local = Local.of(problem, so.solve(problem).coef)
    basis = np.linalg.qr(data.X - data.X.mean(axis=0))[0] * np.sqrt(60)
    resampler = Resampler(problem.loss, data, local, basis, 40, rng)
    assert resampler.slope(resampler.variance()) == pytest.approx(np.eye(3), abs=1e-9)

"""The solvers that are timed, each in a process of its own that can be stopped at a cap."""

import json
import os
import select
import shutil
import subprocess
import sys
import tempfile
from contextlib import AbstractContextManager
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
STARTING = 120  # seconds that a worker may take to import and compile


class MissingError(Exception):
    """The peer is not installed."""


class StoppedError(Exception):
    """The peer passed the cap on its time."""


class FailedError(Exception):
    """The peer raised an error, which includes passing the cap on its memory."""


class Worker(AbstractContextManager):
    """One solver of worker.py. Its process starts when it is first needed, and after a stop."""

    def __init__(self, solver, python=sys.executable, **environment):
        self._command, self._environment = [python, HERE / "worker.py", solver], environment
        self._process = None

    def _answer(self, seconds):
        if not select.select([self._process.stdout], [], [], seconds)[0]:
            self.__exit__()
            raise StoppedError
        if not (line := self._process.stdout.readline()):
            self.__exit__()
            raise FailedError
        return line

    def _start(self):
        try:
            self._process = subprocess.Popen(
                self._command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                bufsize=0,  # a buffer would hide a line from `select`
                env=os.environ | self._environment,
            )
            self._answer(STARTING)
        except (FileNotFoundError, FailedError):
            raise MissingError from None

    def run(self, file, tol, cap):
        """The seconds, and a row of coefficients for each alpha that was fitted."""
        if self._process is None:
            self._start()
        self._process.stdin.write(json.dumps([str(file), tol]).encode() + b"\n")
        self._answer(STARTING)  # the case is loaded, and whatever it needs is compiled
        return float(self._answer(cap)), np.load(file.with_name("coefs.npy"))

    def __exit__(self, *_):
        if process := self._process:
            self._process = None
            process.kill()
            process.communicate()


class PenAFT(AbstractContextManager):
    """R's penAFT, in a new process for each run."""

    def run(self, file, _tol, cap):
        found = shutil.which("Rscript")
        if (
            not found
            or subprocess.run([found, "-e", "library(penAFT)"], capture_output=True).returncode
        ):
            raise MissingError
        with np.load(file) as case, tempfile.TemporaryDirectory() as folder:
            for name in ("X", "y", "event", "alphas"):
                case[name].astype(float).tofile(Path(folder, name))
            settings = [folder, str(case["l1_ratio"]), str(case["group_size"])]
            command = [found, HERE / "penaft.R", *settings]
            with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
                process.stdout.readline()  # R has loaded the package and the data
                try:
                    process.communicate(timeout=cap)
                except subprocess.TimeoutExpired:
                    process.kill()
                    raise StoppedError from None
            if process.returncode:
                raise FailedError
            result = np.fromfile(Path(folder, "result"))
            return result[0], result[1:].reshape(-1, case["X"].shape[1])

    def __exit__(self, *_):
        pass


def solvers():
    """All of them by name. glmstar and adelie run on the Pythons that two variables name."""
    return {
        "survopt": Worker("survopt"),
        "glmstar": Worker("glmstar", os.environ.get("GLMSTAR_PYTHON", sys.executable)),
        "adelie": Worker("adelie", os.environ.get("ADELIE_PYTHON", sys.executable)),
        "scikit-survival": Worker("scikit_survival"),
        "scikit-learn": Worker("scikit_learn"),
        "sortedl1": Worker("sortedl1"),
        "penAFT": PenAFT(),
        "HiGHS, all pairs": Worker("pair_lp"),
    }


def peers_of(case):
    """The names of the other solvers that fit a case."""
    if case.penalty:
        return ["sortedl1" if case.penalty == "SLOPE" else "adelie"]
    if case.loss == "Least-squares":
        return ["glmstar", "adelie", "scikit-learn"]
    if case.loss == "Cox":
        plain = case.data.entry is None and case.data.strata is None and case.ties == "breslow"
        return ["glmstar", "adelie", *(["scikit-survival"] if plain else [])]
    if case.hard:
        return []
    return ["penAFT", *(["HiGHS, all pairs"] if case.l1_ratio == 1 else [])]

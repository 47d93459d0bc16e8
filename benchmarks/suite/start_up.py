"""The time of whole fresh processes: importing, the first fit ever, and a later one."""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import survopt as so
from suite.timing import best_time, figure, markdown

FIT = (
    "import survopt as so; "
    "so.solve(so.Problem(so.datasets.load_wpbc(), so.losses.{}(), so.penalties.L1(0.025)))"
)


def _run(code, **environment):
    start = time.perf_counter()
    command = [sys.executable, "-c", code]
    subprocess.run(command, check=True, env=os.environ | environment, stderr=subprocess.DEVNULL)
    return time.perf_counter() - start


def measure():
    # An installed package has its bytecode, which a checkout may lack.
    compileall.compile_dir(Path(so.__file__).parent, quiet=1)
    imports = ["import numpy, scipy.sparse", "import survopt"]
    rows = [(f"`{code}`", best_time(lambda code=code: _run(code))[0]) for code in imports]
    for loss in ("Gehan", "Cox"):
        with tempfile.TemporaryDirectory() as cache:
            code = FIT.format(loss)
            rows.append(
                (f"First {loss} fit ever, which compiles", _run(code, NUMBA_CACHE_DIR=cache))
            )
            later = min(_run(code, NUMBA_CACHE_DIR=cache) for _ in range(3))
            rows.append((f"A {loss} fit in a later process", later))
    shown = [[name, figure(seconds), figure(seconds / rows[0][1])] for name, seconds in rows]
    return markdown(["Process", "Seconds", "Times the first"], shown)

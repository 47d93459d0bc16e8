"""Compilation in a process of its own, on two tiny kernels in two files."""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

CALLEE = """
from survopt.base.compiled import inner
FACTOR = {factor}
@inner
def scaled(x):
    return FACTOR * x
"""
CALLER = """
from callee import scaled
from survopt.base.compiled import lean_kernel
@lean_kernel
def shifted(x):
    return scaled(x) + 1
"""
MAIN = """
import gc, json, time
from survopt.base import clock
from caller import shifted
wall, own = time.monotonic(), clock.now()
values = [shifted(x) for x in {arguments}]
own, wall = clock.now() - own, time.monotonic() - wall
assert gc.isenabled()
print(json.dumps([values, wall - own]))
"""


class Project:
    def __init__(self, root):
        self.root, self.cache = root, root / "cache"
        (root / "caller.py").write_text(CALLER)
        self.set_factor(2)

    def set_factor(self, factor):
        (self.root / "callee.py").write_text(CALLEE.format(factor=factor))

    def python(self, code, **environment):
        settings = {"NUMBA_CACHE_DIR": str(self.cache), "NUMBA_DISABLE_JIT": "0"} | environment
        command = [sys.executable, "-B", "-W", "error", "-c", code]
        done = subprocess.run(
            command, cwd=self.root, env=os.environ | settings, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout), "compiling" in done.stderr

    def run(self, before="", arguments=(3,), **environment):
        """The kernel's values, and whether it had to be compiled."""
        code = before + MAIN.format(arguments=arguments)
        (values, self.stood_still), compiled = self.python(code, **environment)
        return values, compiled

    def files(self):
        return [path for path in self.cache.rglob("*") if path.is_file()]


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)


def test_a_kernel_compiles_once_off_the_clock_and_again_when_its_callee_changes(project):
    assert project.run() == ([7], True)
    assert project.stood_still > 0.005
    assert project.run() == ([7], False)
    project.set_factor(5)
    assert project.run() == ([16], True)


def test_a_long_callee_is_found_whichever_kernel_is_loaded_first(project):
    (project.root / "pair.py").write_text(
        "from survopt.base.compiled import kernel\n"
        "@kernel\n"
        "def total(x):\n"
        "    for k in range(1, len(x)):\n"
        "        for j in range(k):\n"
        "            x[k] += x[j] if x[j] > 0 else 2 * x[k] / x[j]\n"
        "    return x.sum()\n"
        "@kernel\n"
        "def doubled(x):\n"
        "    return 2 * total(x)\n"
    )
    code = "import numpy, pair; print([f(numpy.ones(3)) for f in (pair.{}, pair.{})])"
    assert project.python(code.format("total", "total")) == ([7, 7], True)
    assert project.python(code.format("doubled", "total")) == ([14, 7], True)
    assert project.python(code.format("doubled", "total")) == ([14, 7], False)
    assert project.python(code.format("total", "doubled")) == ([7, 14], False)


def test_a_damaged_file_is_replaced(project):
    project.run()
    (file,) = project.files()
    content = file.read_bytes()
    middle = len(content) // 4  # in the machine code, which would still unpickle
    file.write_bytes(
        content[:middle] + bytes(x ^ 1 for x in content[middle:][:8]) + content[middle + 8 :]
    )
    assert project.run() == ([7], True)
    assert project.run() == ([7], False)


def test_no_folder_is_needed(project):
    project.cache.write_text("a file, under which not even root can make a folder")
    assert project.run() == ([7], True)


@pytest.mark.skipif(os.name == "nt", reason="Windows has no limit on the size of a file")
def test_a_failed_write_leaves_nothing(project):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    assert project.run(full) == ([7], True)
    assert project.files() == []


def test_processes_that_start_together_keep_their_signatures_apart(project):
    with ThreadPoolExecutor(2) as pool:
        both = list(pool.map(lambda x: project.run(arguments=(x,))[0], [3, 0.25]))
    assert both == [[7], [1.5]]
    assert project.run(arguments=(3, 0.25)) == ([7, 1.5], False)


def test_a_new_version_removes_only_its_own_unused_predecessor(project):
    def age(files):
        for file in files:
            os.utime(file, (0, 0))

    project.run(NUMBA_CPU_NAME="generic")
    (other_processor,) = project.files()
    project.run()
    (in_use,) = set(project.files()) - {other_processor}
    project.set_factor(3)
    project.run()
    (unused,) = set(project.files()) - {other_processor, in_use}
    age(project.files())
    project.set_factor(2)
    assert project.run() == ([7], False)
    project.set_factor(5)
    project.run()
    assert [file.exists() for file in (other_processor, in_use, unused)] == [True, True, False]


WITHOUT_PRIVATE_PARTS = """
from numba.core import compiler, cpu, registry
registry.cpu_target.options
del cpu.CPUTargetOptions
hidden = compiler.CompileResult.__dict__['_rebuild']
del compiler.CompileResult._rebuild
import caller
assert '_nrt' not in caller.shifted.targetoptions
compiler.CompileResult._rebuild = hidden  # which numba's own cache needs
"""


def test_the_public_parts_of_numba_are_enough(project):
    assert project.run(WITHOUT_PRIVATE_PARTS) == ([7], True)
    assert project.run(WITHOUT_PRIVATE_PARTS) == ([7], False)
    project.set_factor(5)
    assert project.run(WITHOUT_PRIVATE_PARTS) == ([16], True)


@pytest.mark.parametrize("suffix", [".nbi", ".nbc"])
def test_numbas_own_cache_survives_damage(project, suffix):
    project.run(WITHOUT_PRIVATE_PARTS)
    (file,) = (file for file in project.files() if file.suffix == suffix)
    file.write_bytes(file.read_bytes()[:100])
    assert project.run(WITHOUT_PRIVATE_PARTS) == ([7], True)
    assert project.run(WITHOUT_PRIVATE_PARTS) == ([7], False)


# A stand-in for LAPACK that reports the size that it is given, reading it at the stated width.
WITH_BLAS_INTEGERS = """
import ctypes, json, numba.extending, numpy, scipy.__config__
import numba.np.arraymath  # which checks that numba was built for the real SciPy
scipy.__config__.CONFIG["Build Dependencies"]["blas"]["cython blas ilp64"] = {bits} == 64
sizes = []
@ctypes.CFUNCTYPE(None, *[ctypes.POINTER(ctypes.c_int{bits})] * 5)
def potrf(uplo, size, matrix, stride, info):
    sizes.append(size[0])
numba.extending.get_cython_function_address = lambda *_: ctypes.cast(potrf, ctypes.c_void_p).value
import factoring
factoring.factor(numpy.eye(2), 2**32 + 2)
print(json.dumps(sizes))
"""


@pytest.mark.parametrize("interpreted", ["0", "1"])
def test_blas_gets_integers_of_the_width_that_scipy_reports(project, interpreted):
    (project.root / "factoring.py").write_text(
        "from survopt.backends.native.linalg.blas import cholesky\n"
        "from survopt.base.compiled import kernel\n"
        "@kernel\n"
        "def factor(matrix, size):\n"
        "    return cholesky(matrix, size)\n"
    )
    if interpreted == "0":  # this kernel is cached, and must not be loaded for the other width
        assert project.python(WITH_BLAS_INTEGERS.format(bits=32))[0] == [2]
    wide = WITH_BLAS_INTEGERS.format(bits=64)
    assert project.python(wide, NUMBA_DISABLE_JIT=interpreted)[0] == [2**32 + 2]


def test_fits_are_certified_in_the_interpreter(project):
    code = (
        "import json, survopt as so\n"
        "data = so.datasets.simulate(30, 5, seed=0).data\n"
        "losses = so.losses.Gehan(), so.losses.Cox(), so.losses.KSVLeastSquares()\n"
        "penalties = so.penalties.L1(0.02), so.penalties.ElasticNet(0.02)\n"
        "fits = [so.solve(so.Problem(data, x, y)) for x in losses for y in penalties]\n"
        "print(json.dumps([str(fit.status) for fit in fits]))"
    )
    assert project.python(code, NUMBA_DISABLE_JIT="1") == (["optimal"] * 6, False)


BOUND = """
import json
from typing import NamedTuple
import numpy as np
from survopt.base import compiled
{change}
class Held(NamedTuple):
    values: np.ndarray
@compiled.lean_kernel
def total(held: Held, factor: float, count: int):
    found = 0.0
    for k in range(count):
        found += factor * held.values[k]
    return found
values = np.arange(6.0)
calls = [compiled.bound(total, Held(each)) for each in (values, values[::2], values.astype(int))]
values[0] = 10
print(json.dumps([[call(1, 3), call(0.5, 3)] for call in calls]))
"""


@pytest.mark.parametrize("change", ["", "compiled._quick_key = None"], ids=["private", "public"])
def test_bound_arrays_keep_their_own_types_and_are_not_copied(project, change):
    """The machine code for contiguous floats would misread the other two arrays."""
    (project.root / "main.py").write_text(BOUND.format(change=change))
    assert project.python("import main")[0] == [[13, 6.5], [16, 8], [3, 1.5]]

"""Ctrl-C reaches the host while a solver that installs its own handler is at work."""

import signal
import subprocess
import sys

import pytest

# The child says when its solver has been running for a while, and keeps it running until the
# signal comes. It then shows that the solver stopped and freed its turn.
SCRIPT = """
import signal, sys, threading
import survopt as so
from survopt.backends.external import interrupts

def announced(solve, took_signal, real=interrupts.interruptible):
    def again_and_again():
        threading.Timer(0.1, print, ["solving"], {"flush": True}).start()
        while not stop.is_set():
            output = solve()
            if took_signal(output):
                break
        return output
    return real(again_and_again, took_signal)

stop = threading.Event()
interrupts.interruptible = announced
signal.signal(signal.SIGINT, signal.default_int_handler)
problem = so.Problem(so.datasets.simulate(60, 6, 0).data, so.losses.Gehan(), so.penalties.L1(0.01))
try:
    so.solve(problem, so.backends.Cvxpy(sys.argv[1], sieve=False))
except KeyboardInterrupt:
    stop.set()
    with interrupts._ONE_AT_A_TIME:
        print("interrupted")
"""


@pytest.mark.skipif(sys.platform == "win32", reason="a child cannot be sent SIGINT")
@pytest.mark.parametrize("solver", ["SCS", "OSQP", "ECOS"])
def test_ctrl_c_gets_through_a_solver_of_cvxpy(solver):
    if solver not in pytest.importorskip("cvxpy").installed_solvers():
        pytest.skip(f"{solver} is not installed")
    command = [sys.executable, "-c", SCRIPT, solver]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as child:
        try:
            assert child.stdout.readline() == "solving\n"
            child.send_signal(signal.SIGINT)
            assert "interrupted" in child.communicate(timeout=60)[0].splitlines()
        finally:
            child.kill()
    assert child.returncode == 0

"""Help, exit codes and Ctrl-C, some of them in real processes."""

import os
import signal
import subprocess
import sys
import time

import pytest

import survopt as so
from survopt.interfaces.cli import main, terminal

PROGRAM = [sys.executable, "-m", "survopt"]


def test_help_and_version_load_no_numerical_library():
    script = (
        "import sys; from survopt.interfaces.cli.app import run\n"
        "assert run(['fit', '--help']) == run(['--version']) == 0\n"
        "assert not {'numba', 'scipy', 'pandas', 'sklearn'} & set(sys.modules)"
    )
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    assert ran.stdout.endswith(f"survopt {so.__version__}\n")


@pytest.mark.parametrize(
    "command", ["fit", "path", "check", "predict", "evaluate", "compare", "terms", "backends"]
)
def test_each_command_has_help_with_an_example(cli, command):
    ran = cli(command, "--help")
    assert ran.code == 0
    assert ran.out.count(f"survopt {command}") >= 2


def test_bad_input_exits_with_2(tmp_path):
    ran = subprocess.run(
        [*PROGRAM, "fit", "absent.csv"], capture_output=True, text=True, cwd=tmp_path
    )
    assert (ran.returncode, ran.stdout) == (2, "")
    assert ran.stderr.startswith("error: ")
    assert ran.stderr.count("\n") == 1


def test_main_gives_ctrl_c_back():
    before = signal.getsignal(signal.SIGINT)
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert signal.getsignal(signal.SIGINT) is before


def test_a_fault_is_one_line_and_is_not_taken_for_a_disagreement(cli, trial, monkeypatch):
    monkeypatch.delenv("SURVOPT_TRACEBACK")
    monkeypatch.setattr(so, "solve", lambda *_, **__: 1 / 0)
    ran = cli("fit trial.csv --alpha 1")
    assert ran.code == 70
    assert ran.err.startswith("internal error: ZeroDivisionError")


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_ctrl_c_stops_compiled_code_and_leaves_files_alone(trial, tmp_path):
    # The solver is replaced by hours of C code that, like a kernel, never looks for signals.
    script = (
        "import hashlib, signal, survopt; from survopt.interfaces.cli import main\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "def solve(*_, **__):\n"
        "    print('busy', flush=True); hashlib.pbkdf2_hmac('sha512', b'', b'', 2**31 - 1)\n"
        "survopt.solve = solve\n"
        "main('fit trial.csv --alpha 1 -o old.csv'.split())"
    )
    (tmp_path / "old.csv").write_text("old")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(
        [sys.executable, "-c", script], cwd=tmp_path, text=True, **pipes
    ) as child:
        try:
            assert child.stdout.readline() == "busy\n"
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=30) == ("", "Interrupted.\n")
        finally:
            child.kill()
    assert child.returncode == 130
    assert sorted(path.name for path in tmp_path.iterdir()) == ["old.csv", "trial.csv"]
    assert (tmp_path / "old.csv").read_text() == "old"


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes")
def test_a_closed_pipe_is_silent():
    reader, writer = os.pipe()
    os.close(reader)
    ran = subprocess.run([*PROGRAM, "backends"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (ran.returncode, ran.stderr) == (141, b"")


def test_long_work_is_logged_where_there_is_no_terminal(capsys, monkeypatch):
    monkeypatch.setattr(terminal, "LOG_INTERVAL", 0.01)
    with terminal.Terminal([]).progress("solving"):
        deadline = time.monotonic() + 30
        while not (seen := capsys.readouterr()).err and time.monotonic() < deadline:
            time.sleep(0.01)
    assert seen.err.startswith("progress: solving")
    assert seen.out == ""


def test_long_work_says_why_and_quick_work_does_not(cli, trial, monkeypatch):
    command = "fit trial.csv --loss cox --penalty mcp --n-alphas 3 --folds 2 --json"
    monkeypatch.setattr(terminal, "LOG_INTERVAL", 600)
    assert "slow:" not in cli(command).err
    monkeypatch.setattr(terminal, "LOG_INTERVAL", 0.001)
    ran = cli(command)
    assert ran.err.count("slow: Tuning fits many alphas. With this loss or penalty") == 1
    assert not any("Tuning fits" in note for note in ran.json["notes"])


def test_a_terminal_gets_a_bar(cli, trial, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    ran = cli("path trial.csv --n-alphas 4 --json")
    assert "100%" in ran.err
    assert len(ran.json["alphas"]) == 4

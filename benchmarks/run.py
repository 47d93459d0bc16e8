"""Runs the benchmarks, and writes their tables into docs/performance.md.

Run nothing else meanwhile. Every solver has one thread, except in the part on threads. glmstar and
adelie are used if the Pythons named by GLMSTAR_PYTHON and ADELIE_PYTHON can import them.
"""

import argparse
import os
import re
import subprocess
import sys
import time
from importlib import import_module
from pathlib import Path

HERE = Path(__file__).parent
PAGE = HERE.parent / "docs" / "performance.md"
PATHS = {"cox_paths": "Cox", "squares_paths": "Least-squares", "gehan_paths": "Gehan"}
PATHS |= {"structured_paths": None}
OWN = ["scaling", "threads", "memory_map", "start_up"]
SCRIPTS = [
    "sieve",
    "cross_check",
    "exact_path",
    "parallel",
    "reading",
    "outcomes",
    "penalties",
    "log_rank",
    "kinks",
    "blocks",
    "frailty",
    "selection",
    "penalty_growth",
]
NEED_DLBCL = ["parallel", "reading", "selection"]
PARTS = [*PATHS, *OWN, *SCRIPTS]
OVER_LIMIT = 3  # the exit status of a script that has its table, but a figure over its limit


def measure(name, options, over_limit):
    """The table of one part. Its name is added to `over_limit` if a figure is."""
    dlbcl = options.dlbcl
    if name in PATHS:
        return import_module("suite.paths").measure(PATHS[name], dlbcl, options.cap, options.only)
    if name in OWN:
        return import_module(f"suite.{name}").measure()
    if name in NEED_DLBCL and not dlbcl:
        return "Missing: this needs the DLBCL file."
    script, *arguments = ["penalties", "growth"] if name == "penalty_growth" else [name]
    arguments += [dlbcl] if name in NEED_DLBCL else []
    command = [sys.executable, HERE / f"{script}.py", *arguments]
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True)
    if done.returncode == OVER_LIMIT:
        over_limit.append(name)
    else:
        done.check_returncode()
    return done.stdout.strip()


def record(name, table):
    before, _, after = re.split(f"(<!-- {name} -->.*?<!-- end -->)", PAGE.read_text(), flags=re.S)
    PAGE.write_text(f"{before}<!-- {name} -->\n\n{table}\n\n<!-- end -->{after}")
    if name in PATHS:
        import_module("suite.picture").draw(PAGE.read_text(), PAGE.with_suffix(".png"))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(PARTS)}; default all")
    parser.add_argument("--dlbcl", help="the DLBCL table; without it, its cases are left out")
    parser.add_argument(
        "--cap", type=float, default=6, help="seconds after which a peer is stopped"
    )
    parser.add_argument("--only", default="", help="print just the paths with this in their names")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {', '.join(unknown)}")
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"  # before numpy is imported
    over_limit = []
    for name in options.parts or (PATHS if options.only else PARTS):
        started = time.perf_counter()
        table = measure(name, options, over_limit)
        print(f"{table}\n\n{name} took {time.perf_counter() - started:.0f} s.\n", flush=True)
        if not options.only:
            record(name, table)
    if over_limit:
        sys.exit(f"A figure is over its limit in: {', '.join(over_limit)}.")


if __name__ == "__main__":
    main()

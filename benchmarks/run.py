"""Runs the benchmarks, one thread each, and writes their tables into docs/performance.md.

Run nothing else meanwhile. adelie is used if the Python named by ADELIE_PYTHON can import it.
"""

import argparse
import os
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

HERE = Path(__file__).parent
PAGE = HERE.parent / "docs" / "performance.md"
OWN = ["gehan_paths", "smooth_paths", "scaling", "start_up"]
SCRIPTS = ["sieve", "cross_check", "exact_path", "parallel", "reading", "interval_coverage"]
NEED_DLBCL = ["parallel", "reading"]


def measure(name, dlbcl):
    if name.endswith("_paths"):
        return import_module("suite.paths").measure(dlbcl, gehan=name == "gehan_paths")
    if name in OWN:
        return import_module(f"suite.{name}").measure()
    if name in NEED_DLBCL and not dlbcl:
        return "Missing: this needs the DLBCL file."
    command = [sys.executable, HERE / f"{name}.py", *([dlbcl] if name in NEED_DLBCL else [])]
    return subprocess.check_output(command, text=True).strip()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(OWN + SCRIPTS)}; default all")
    parser.add_argument("--dlbcl", help="the DLBCL table; without it, its cases are left out")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - {*OWN, *SCRIPTS}:
        parser.error(f"there is no part {', '.join(unknown)}")
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"  # before numpy is imported
    for name in arguments.parts or OWN + SCRIPTS:
        table = measure(name, arguments.dlbcl)
        print(table, end="\n\n", flush=True)
        before, _, after = re.split(
            f"(<!-- {name} -->.*?<!-- end -->)", PAGE.read_text(), flags=re.S
        )
        PAGE.write_text(f"{before}<!-- {name} -->\n\n{table}\n\n<!-- end -->{after}")
    import_module("suite.picture").draw(PAGE.read_text(), PAGE.with_suffix(".png"))


if __name__ == "__main__":
    main()

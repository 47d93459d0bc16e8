"""The `survopt` command. Solvers are imported inside the commands, so that help comes at once."""

import sys
from collections.abc import Sequence
from typing import NoReturn

from survopt.interfaces.cli.interrupt import prompt_interrupt


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run a command, by default the one in `sys.argv`, and exit with its code."""
    with prompt_interrupt():
        from survopt.interfaces.cli.app import run

        sys.exit(run(sys.argv[1:] if arguments is None else arguments))

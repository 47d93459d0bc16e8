"""`survopt verify`."""

import inspect
import os
from typing import Annotated

import typer

from survopt.base.errors import ParameterError
from survopt.interfaces.cli.options.output import output_option


def verify(
    file: Annotated[
        str | None, typer.Argument(metavar="PROOF", help="A file from `fit --proof`.")
    ] = None,
    print_checker: Annotated[
        bool,
        output_option(
            None, "Print the checker: one file that needs only Python.", "--print-checker"
        ),
    ] = False,
) -> int:
    """Check a proof of optimality, and print what it proves.

    The check uses interval arithmetic. The exit code is 0 if the proof holds, 1 if it does not, and
    2 if the file is not a proof.

    Examples:
      survopt verify proof.json
      survopt verify --print-checker > checker.py
    """
    from survopt.proof import checker

    if print_checker == (file is not None):
        raise ParameterError("Give either the file of a proof or --print-checker.")
    if file is None:
        print(inspect.getsource(checker), end="")
        return 0
    return checker.main([os.path.expanduser(file)])

"""The commands, and the exit code for each way in which they can end."""

import inspect
import io
import os
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from dataclasses import is_dataclass
from typing import Annotated, Any

import typer

import survopt
from survopt.base.errors import SurvoptError
from survopt.interfaces.cli.check import backends, check
from survopt.interfaces.cli.compare import compare
from survopt.interfaces.cli.evaluate import evaluate
from survopt.interfaces.cli.fit import fit
from survopt.interfaces.cli.help import SectionedCommand, help_text
from survopt.interfaces.cli.interrupt import INTERRUPTED, already_written, written
from survopt.interfaces.cli.path import path
from survopt.interfaces.cli.predict import predict
from survopt.interfaces.cli.terminal import Terminal
from survopt.interfaces.cli.terms import terms
from survopt.interfaces.cli.verify import verify
from survopt.interfaces.cli.warm_up import warm_up
from survopt.interfaces.terms import plug_ins

BAD_INPUT = 2
INTERNAL_ERROR = 70
CLOSED_PIPE = 141

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"survopt {survopt.__version__}")
        raise typer.Exit


def _program(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Penalised regression for censored survival data.

    Each fit is certified: its duality gap bounds how far it can be from the optimum. A backend is
    one of the solvers that can find it.

    Examples:
      survopt fit trial.csv --time days --event died --save model.json
      survopt predict model.json new.csv --times 365

    Exit codes: 0 done, 1 the backends are not shown to agree or a proof does not hold, 2 bad
    input, 3 not certified (with `--strict`), 70 a fault in survopt.
    """


def _options(function: Any) -> Iterator[inspect.Parameter]:
    """The flags of a command or of a group. A parameter that is a dataclass stands for its own."""
    for parameter in inspect.signature(function).parameters.values():
        if is_dataclass(parameter.annotation):
            yield from _options(parameter.annotation)
        elif parameter.annotation is not Terminal:
            yield parameter


def _call(function: Any, given: dict[str, Any]) -> Any:
    return function(
        **{
            name: _call(p.annotation, given) if is_dataclass(p.annotation) else given[name]
            for name, p in inspect.signature(function).parameters.items()
        }
    )


def _register(command: Callable[..., int]) -> None:
    def invoke(context: typer.Context, **given: Any) -> None:
        given["terminal"] = context.obj
        written.clear()
        code = _guarded(context.obj, lambda: _call(command, given))
        if code in (BAD_INPUT, INTERNAL_ERROR, INTERRUPTED):
            print(already_written(), end="", file=sys.stderr)
        raise typer.Exit(code)

    flat = [inspect.signature(invoke).parameters["context"], *_options(command)]
    vars(invoke)["__signature__"] = inspect.Signature(
        [p.replace(kind=p.KEYWORD_ONLY) for p in flat]
    )
    invoke.__annotations__ = {p.name: p.annotation for p in flat}
    app.command(command.__name__.replace("_", "-"), cls=SectionedCommand, help=help_text(command))(
        invoke
    )


def _guarded(terminal: Terminal, work: Callable[[], int]) -> int:
    try:
        with terminal.showing_warnings():
            return work()
    except KeyboardInterrupt:  # OSQP takes the signal itself, and its backend raises this
        print("Interrupted.", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes it at exit
        return CLOSED_PIPE
    except (SurvoptError, OSError) as error:
        terminal.say("error", error)
    except MemoryError:
        terminal.say("error", "Out of memory. Use the native backend, or fewer rows or covariates.")
    except Exception as error:
        if os.environ.get("SURVOPT_TRACEBACK"):
            raise
        frames = traceback.extract_tb(error.__traceback__)
        if own := [frame for frame in frames if frame.filename in plug_ins.source_files]:
            where = f"{own[-1].filename}, line {own[-1].lineno}, in {own[-1].name}"
            terminal.say("error", f"A plug-in failed at {where}: {type(error).__name__}: {error}")
            return BAD_INPUT
        terminal.say(
            "internal error",
            f"{type(error).__name__}: {error}. This is a fault in survopt or in a solver. "
            "Set SURVOPT_TRACEBACK=1 to see where.",
        )
        return INTERNAL_ERROR
    return BAD_INPUT


app.callback(help=help_text(_program))(_program)
for _command in (fit, path, check, verify, predict, evaluate, compare, terms, backends, warm_up):
    _register(_command)


def run(arguments: Sequence[str]) -> int:
    """Run a command, and return its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        typer.main.get_command(app).main(list(arguments), "survopt", obj=Terminal(arguments))
    except SystemExit as end:
        return int(end.code or 0)
    return 0

"""`survopt compare`."""

from dataclasses import asdict, dataclass
from typing import Annotated, Any

import survopt
from survopt.base.errors import ParameterError, SurvoptError
from survopt.base.text import plain
from survopt.interfaces.cli import advice
from survopt.interfaces.cli.interrupt import on_threads
from survopt.interfaces.cli.options import loss as loss_options
from survopt.interfaces.cli.options import penalty as penalty_options
from survopt.interfaces.cli.options.analysis import Level, check_level, read_times
from survopt.interfaces.cli.options.blocks import BlockOptions
from survopt.interfaces.cli.options.loss import LossOptions
from survopt.interfaces.cli.options.output import OutputOptions
from survopt.interfaces.cli.options.parsing import option
from survopt.interfaces.cli.options.penalty import PenaltyOptions
from survopt.interfaces.cli.options.solver import SolverOptions
from survopt.interfaces.cli.options.table import DataOptions, FormatOptions
from survopt.interfaces.cli.options.tuning import TuningOptions
from survopt.interfaces.cli.terminal import Terminal
from survopt.interfaces.presentation.wording import size
from survopt.interfaces.terms.expressions import split

_AS_IN_FIT = "Each is as in `survopt fit`; the flags below go to those that take them."


@dataclass(frozen=True)
class Losses(LossOptions):
    loss: Annotated[list[str] | None, option("Loss", "NAME,...", f"The losses. {_AS_IN_FIT}")] = (
        None  # type: ignore[assignment]
    )


@dataclass(frozen=True)
class Penalties(PenaltyOptions):
    penalty: Annotated[
        list[str] | None,
        option("Penalty", "NAME,...", f"The penalties; by default lasso. {_AS_IN_FIT}"),
    ] = None  # type: ignore[assignment]


def _each(kind: Any, many: Any, field: str) -> list[Any]:
    """The options of each term in the list, or of the default one."""
    flags = asdict(many)
    names = [name for text in flags.pop(field) or () for name in split(text, ",") if name]
    return [kind(name, **flags) for name in names] or [kind(**flags)]


def compare(
    terminal: Terminal,
    table: DataOptions,
    many_losses: Losses,
    many_penalties: Penalties,
    form: FormatOptions,
    tuning: TuningOptions,
    solver: SolverOptions,
    out: OutputOptions,
    times: Annotated[
        list[str] | None,
        option(
            "Measures",
            "TIME,...",
            "The times of the Brier score; by default the quartiles of the event times.",
        ),
    ] = None,
    level: Level = 0.95,
    blocks: BlockOptions = BlockOptions(),  # noqa: B008
) -> int:
    """Compare losses and penalties on held-out rows.

    Every pair of a loss and a penalty is tuned inside the same folds.

    Examples:
      survopt compare trial.csv --loss gehan,cox --penalty lasso,elastic-net --n-alphas 20
      survopt compare trial.csv --loss cox --penalty lasso,mine:MyNorm -o comparison.csv
    """
    losses = _each(LossOptions, many_losses, "loss")
    penalties = _each(PenaltyOptions, many_penalties, "penalty")
    out.check([*table.files, *(file for term in losses + penalties for file in term.files)])
    check_level(level)
    penalty_options.refuse_strays(penalties)
    tuning.check(*penalties)
    at, data = read_times(times), blocks.read(table, form, tuning.columns)
    loss_options.refuse_strays(losses, data)
    problems = {}
    for loss in losses:
        for penalty in penalties:
            name = f"{loss.name(data)} / {penalty.name}"
            try:
                terms = (loss.build_from_own_flags(data), penalty.build_from_own_flags(data))
                problems[name] = survopt.Problem(data, *terms, penalty.standardize)
            except SurvoptError as error:
                raise type(error)(f"{name}: {error}") from error
    own = [p.name for p in penalties if not p.lacks_alpha and p.has_own_alpha]
    if (tunes := any(penalty.lacks_alpha for penalty in penalties)) and own:
        raise ParameterError(
            f"{own[0]} has its alpha, but the others are tuned. Give an alpha to all or to none."
        )
    with terminal.progress("comparing", advice.ON_COMPARING) as advance, on_threads():
        result = survopt.compare(
            problems,
            **tuning.outer_loop(data, tunes, solver.arguments(), problems[name].penalty),
            times=at,
            level=level,
            progress=advance,
        )
    columns = result.table()
    record = {key: getattr(result, key) for key in ("best", "times", "level", "seed")} | columns
    record["notes"] = list(dict.fromkeys([*terminal.notes, *result.notes]))
    out.show(f"{plain(table.file)}: {size(data)}\n\n{result}", record, columns)
    return 0

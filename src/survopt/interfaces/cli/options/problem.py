"""All the options that state a problem."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import survopt
from survopt.base.text import plain
from survopt.interfaces.cli.options.blocks import BlockOptions
from survopt.interfaces.cli.options.loss import LossOptions
from survopt.interfaces.cli.options.penalty import PenaltyOptions
from survopt.interfaces.cli.options.table import DataOptions, FormatOptions
from survopt.interfaces.presentation.wording import counted

if TYPE_CHECKING:
    from survopt.problem import Problem


@dataclass(frozen=True)
class ProblemOptions:
    data: DataOptions
    loss: LossOptions
    penalty: PenaltyOptions
    form: FormatOptions
    blocks: BlockOptions = BlockOptions()  # noqa: RUF009

    @property
    def inputs(self) -> list[str]:
        """What may name a file that is read."""
        return [*self.data.files, *self.penalty.files, *self.loss.files]

    def build(self, keep: Sequence[str] = ()) -> "Problem":
        """`keep` names further columns to read, which other flags need."""
        data = self.blocks.read(self.data, self.form, keep)
        loss, penalty = self.loss.build(data), self.penalty.build(data)
        return survopt.Problem(data, loss, penalty, self.penalty.standardize)

    def heading(self, problem: "Problem") -> str:
        """One line on the data and the model."""
        from survopt.interfaces.presentation.blocks import as_given, by_blocks

        penalty = "no penalty" if self.penalty.name == "none" else self.penalty.description
        parts = [f"{self.loss.name(problem.data)} loss", penalty, by_blocks(problem.data)]
        data, model = as_given(problem.data), ", ".join(filter(None, parts))
        counts = {"cluster": data.n_clusters} if data.unit == "cluster" else {}
        counts |= {"subject": data.n_subjects} if data.subject is not None else {}
        counts |= {"row": data.n_rows, "event": data.n_events}
        if data.competing is not None:
            counts["competing event"] = int(data.competing.sum())
        counts["covariate"] = data.n_features
        size = ", ".join(counted(n, noun) for noun, n in counts.items())
        if data.strata is not None:
            size += f", {data.stratum_codes.max() + 1:,} strata"
        return f"{plain(self.data.file)}: {size}; {model}"

    def record(self, problem: "Problem") -> dict[str, Any]:
        """The same, for JSON."""
        from survopt.interfaces.presentation.blocks import as_given, blocks_record

        data = as_given(problem.data)
        return blocks_record(problem.data) | {
            "loss": self.loss.name(problem.data),
            "penalty": self.penalty.name,
            **({} if self.penalty.center_at is None else {"center_at": self.penalty.center_at}),
            "n_rows": data.n_rows,
            "n_subjects": data.n_subjects,
            "n_clusters": data.n_clusters,
            "n_events": data.n_events,
            "n_competing": 0 if data.competing is None else data.competing.sum(),
            "n_features": data.n_features,
        }

"""The penalty and the constraints."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Annotated, Any

import survopt
from survopt.base.errors import ParameterError
from survopt.interfaces.cli.options.arguments import arguments, flags_of, targets
from survopt.interfaces.cli.options.parsing import ColumnNames, flag, option
from survopt.interfaces.terms.names import NamedTerm, add_up, built_in, read_terms

if TYPE_CHECKING:
    from survopt.data import SurvivalData
    from survopt.penalties import Penalty

# A flag that adds a constraint to any penalty, and that constraint.
_CONSTRAINTS = {"radius": "l1-ball", "constraints": "linear-constraint"}
_FOR_ANY = {"penalty", "lower", "upper", "standardize", "center_at", *_CONSTRAINTS}

_penalty = partial(option, "Penalty")
_by_column = partial(_penalty, "NAME=X,...")


@dataclass(frozen=True)
class PenaltyOptions:
    penalty: Annotated[
        str,
        _penalty(
            "NAME",
            "Such as lasso, ridge, elastic-net, adaptive-lasso, group-lasso, scad, mcp, fused, "
            "generalized-l1, graph-ridge, slope, sparse-group-lasso, overlapping-group-lasso, "
            "frailty or none; your own as module:Class; or a sum, as in lasso+0.5*fused. Arguments "
            "go in brackets. `survopt terms` lists them all.",
        ),
    ] = "lasso"
    alpha: Annotated[
        float | None,
        _penalty(
            "X", "The strength of the penalty, which glmnet calls lambda.", "--alpha", "--lambda"
        ),
    ] = None
    l1_ratio: Annotated[
        float | None,
        _penalty("X", "The lasso's share of an elastic net or sparse group lasso (default 0.5)."),
    ] = None
    gamma: Annotated[
        float | None,
        _penalty(
            "X",
            "The exponent of the adaptive lasso (default 1), or the concavity parameter of scad "
            "(3.7) or mcp (3).",
        ),
    ] = None
    unpenalized: Annotated[
        list[str] | None,
        _penalty("COLUMNS", "Covariates to leave unpenalised.", "--unpenalized", "--unpenalised"),
    ] = None
    penalty_weights: Annotated[
        list[str] | None, _by_column("Penalty factors by covariate; the others get 1.")
    ] = None
    ridge_weights: Annotated[
        list[str] | None,
        _by_column("Separate penalty factors for the ridge part of an elastic net."),
    ] = None
    initial: Annotated[
        list[str] | None,
        _by_column("The initial estimates of the adaptive lasso; by default they are fitted."),
    ] = None
    groups: Annotated[
        list[str] | None,
        _penalty(
            "LISTS",
            "The groups of covariates, as in `a,b;c,d` or `size:*_area`, or a file; or `across`, "
            "for each covariate's effects in all the groups, periods, causes or transitions.",
            "--groups",
            "--group",
        ),
    ] = None
    group_weights: Annotated[
        list[str] | None,
        _by_column("Penalty factors by group; by default the square root of each group's size."),
    ] = None
    radius: Annotated[
        float | None, _penalty("X", "Keep the L1 norm of the standardised coefficients within X.")
    ] = None
    lower: Annotated[
        list[str] | None,
        _by_column(
            "Lower bounds on the coefficients, in the covariates' units. One number applies to all."
        ),
    ] = None
    upper: Annotated[
        list[str] | None, _by_column("Upper bounds on the coefficients, given as for --lower.")
    ] = None
    standardize: Annotated[
        bool,
        _penalty(
            None,
            "Penalise the coefficients of the standardised covariates.",
            "--standardize/--no-standardize",
            "--standardise/--no-standardise",
        ),
    ] = True
    edges: Annotated[
        list[str] | None,
        _penalty(
            "FILE",
            "For fused and graph-ridge: a file with two covariates and an optional weight on "
            "each line; or a list, as in `a,b;b,c`; or `across`, between each covariate's "
            "effects in the groups, periods, causes or transitions.",
        ),
    ] = None
    matrix: Annotated[
        str | None,
        _penalty(
            "FILE",
            "For generalized-l1: a table whose header names covariates, with a row for each "
            "penalised combination.",
        ),
    ] = None
    constraints: Annotated[
        str | None,
        _penalty(
            "FILE",
            "Linear constraints: a table as for --matrix, with further columns named lower and "
            "upper.",
        ),
    ] = None
    latent: Annotated[
        bool,
        _penalty(
            None,
            "Use the latent group lasso, which splits each coefficient among its groups.",
            "--latent",
        ),
    ] = False
    center_at: Annotated[
        str | None,
        _penalty(
            "MODEL",
            "Shrink towards the coefficients of a saved model, and not towards zero.",
            "--center-at",
            "--centre-at",
        ),
    ] = None

    @cached_property
    def parts(self) -> list[NamedTerm]:
        return read_terms("penalty", self.penalty)

    @property
    def name(self) -> str:
        return "+".join(map(str, self.parts))

    @property
    def description(self) -> str:
        """The name, and any model on which the penalty is centred."""
        return self.name + ("" if self.center_at is None else f" around {self.center_at}")

    @property
    def lacks_alpha(self) -> bool:
        return self.alpha is None and self.takes("alpha")

    @property
    def has_own_alpha(self) -> bool:
        return any("alpha" in part.given for part in self.parts)

    @property
    def files(self) -> list[str]:
        """The values that may name an input file."""
        inline = [file for part in self.parts for file in part.files]
        every = [*(self.groups or ()), *(self.edges or ()), self.matrix, self.constraints, *inline]
        every.append(self.center_at)
        return [text for text in every if isinstance(text, str)]

    def takes(self, name: str) -> bool:
        """Whether the flag has an effect on some term."""
        return any(name in flags_of(part) for part in self._all_parts())

    def build(self, data: "SurvivalData") -> "Penalty | None":
        """The penalty with its constraints. Without --alpha, its alpha is 1."""
        refuse_strays([self])
        return self.build_from_own_flags(data)

    def build_from_own_flags(self, data: "SurvivalData") -> "Penalty | None":
        """The same, passing over the flags that this penalty does not take."""
        columns, parts = ColumnNames(data), self._all_parts()
        alpha = 1.0 if self.alpha is None else self.alpha
        flags = self.flags() | {"alpha": alpha}
        terms = [part.make(arguments(part, flags, columns)) for part in parts]
        total: Penalty | None = add_up(parts, self._centered(terms), alpha)
        if self.lower or self.upper:
            sides = (columns.numbers(getattr(self, side), side) for side in ("lower", "upper"))
            bounds = survopt.penalties.Bounds(*sides)
            return bounds if total is None else total + bounds
        return total

    def _centered(self, terms: "list[Penalty | None]") -> "list[Penalty | None]":
        """The terms, with those that have an alpha centred at the model of --center-at."""
        if self.center_at is None:
            return terms
        if all(term is None or term.level is None for term in terms):
            raise ParameterError(
                f"--center-at needs a penalty with an alpha, such as lasso, not {self.name}."
            )
        model, centered = survopt.Model.load(self.center_at), survopt.penalties.Centered
        return [t if t is None or t.level is None else centered(t, model) for t in terms]

    def flags(self) -> dict[str, Any]:
        """Those that were given."""
        return {k: v for k, v in asdict(self).items() if v is not None and v is not False}

    def _all_parts(self) -> list[NamedTerm]:
        """Those of --penalty, and the constraints that a flag adds."""
        parts = list(self.parts)
        for name, constraint in _CONSTRAINTS.items():
            if getattr(self, name) is not None and not any(name in flags_of(p) for p in parts):
                parts += read_terms("penalty", constraint)
        return parts


def refuse_strays(penalties: Sequence[PenaltyOptions]) -> None:
    """Refuse a flag that has no effect on any of the penalties, which share their flags."""
    for name in sorted(penalties[0].flags().keys() - _FOR_ANY):
        if any(penalty.takes(name) for penalty in penalties):
            continue
        if name == "unpenalized" and any(p.takes("matrix") for p in penalties):
            continue  # the matrix is checked for zeros in those columns
        names = " or ".join(penalty.name for penalty in penalties)
        if any(name in targets(part) for penalty in penalties for part in penalty.parts):
            raise ParameterError(f"{flag(name)} does not apply: {names} has it in its brackets.")
        takers = [known for known, flags in flags_by_penalty().items() if name in flags]
        raise ParameterError(
            f"{flag(name)} does not apply to the penalty {names}. Leave it out, or set --penalty "
            f"to one of {', '.join(takers)}."
        )


def flags_by_penalty() -> dict[str, set[str]]:
    return {name: flags_of(read_terms("penalty", name)[0]) for name in built_in("penalty")}


def __getattr__(name: str) -> Any:
    if name == "PENALTIES":  # a released name; help would be slow if it were made on import
        return flags_by_penalty()
    raise AttributeError(name)

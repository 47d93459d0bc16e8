"""The penalty and the constraints."""

from dataclasses import dataclass
from functools import partial, reduce
from operator import add
from typing import TYPE_CHECKING, Annotated, Any

import survopt
from survopt.base.errors import ParameterError
from survopt.interfaces.cli.options.groups import read_group_weights, read_groups
from survopt.interfaces.cli.options.parsing import ColumnNames, flag, option
from survopt.interfaces.names import PENALTY_ALIASES, choice

if TYPE_CHECKING:
    from survopt.data import SurvivalData
    from survopt.penalties import Penalty

_SCALED = {"alpha", "unpenalized"}
_WEIGHTED = {*_SCALED, "penalty_weights"}
_GROUPED = {*_SCALED, "groups", "group_weights"}

PENALTIES = {  # each with the options that it takes, beside the constraints
    "lasso": _WEIGHTED,
    "ridge": _WEIGHTED,
    "elastic-net": {*_WEIGHTED, "l1_ratio", "ridge_weights"},
    "adaptive-lasso": {*_WEIGHTED, "gamma", "initial"},
    "adaptive-elastic-net": {*_WEIGHTED, "l1_ratio", "ridge_weights", "gamma", "initial"},
    "group-lasso": _GROUPED,
    "sparse-group-lasso": {*_GROUPED, "penalty_weights", "l1_ratio"},
    "scad": {*_WEIGHTED, "gamma"},
    "mcp": {*_WEIGHTED, "gamma"},
    "l1-ball": {"unpenalized", "penalty_weights"},
    "none": set(),
}

_penalty = partial(option, "Penalty")
_by_column = partial(_penalty, "NAME=X,...")


@dataclass(frozen=True)
class PenaltyOptions:
    penalty: Annotated[str, _penalty("NAME", f"{', '.join(PENALTIES)}.")] = "lasso"
    alpha: Annotated[float | None, _penalty("X", "The strength.", "--alpha", "--lambda")] = None
    l1_ratio: Annotated[
        float | None,
        _penalty("X", "The lasso's share of an elastic net or sparse group lasso (default 0.5)."),
    ] = None
    gamma: Annotated[
        float | None,
        _penalty("X", "The adaptive power (default 1), or the bend of scad (3.7) or mcp (3)."),
    ] = None
    unpenalized: Annotated[
        list[str] | None,
        _penalty("COLUMNS", "Columns to leave unpenalised.", "--unpenalized", "--unpenalised"),
    ] = None
    penalty_weights: Annotated[
        list[str] | None, _by_column("Factors on the penalty; the other columns get 1.")
    ] = None
    ridge_weights: Annotated[
        list[str] | None, _by_column("Other factors for the ridge part of an elastic net.")
    ] = None
    initial: Annotated[
        list[str] | None, _by_column("The adaptive pilot; by default it is fitted.")
    ] = None
    groups: Annotated[
        list[str] | None,
        _penalty("LISTS", "As in `a,b;c,d` or `size:*_area`, or a file.", "--groups", "--group"),
    ] = None
    group_weights: Annotated[
        list[str] | None, _by_column("Factors on groups; by default the root of their size.")
    ] = None
    radius: Annotated[
        float | None, _penalty("X", "Keep the L1 norm of the standardised coefficients within X.")
    ] = None
    lower: Annotated[
        list[str] | None, _by_column("Lower bounds in the columns' units; or one for all.")
    ] = None
    upper: Annotated[list[str] | None, _by_column("Upper bounds, likewise.")] = None
    standardize: Annotated[
        bool,
        _penalty(
            None,
            "Penalise the coefficients of standardised columns.",
            "--standardize/--no-standardize",
            "--standardise/--no-standardise",
        ),
    ] = True

    @property
    def name(self) -> str:
        return choice("penalty", self.penalty, PENALTIES, PENALTY_ALIASES)

    @property
    def lacks_alpha(self) -> bool:
        return self.alpha is None and "alpha" in PENALTIES[self.name]

    @property
    def files(self) -> list[str]:
        """The values that may name an input file."""
        return self.groups or []

    def build(self, data: "SurvivalData") -> "Penalty | None":
        """The penalty with its constraints. Without --alpha, its alpha is 1."""
        for field in sorted(set().union(*PENALTIES.values()) - PENALTIES[self.name]):
            if getattr(self, field) is not None:
                takers = [name for name, fields in PENALTIES.items() if field in fields]
                raise ParameterError(
                    f"{flag(field)} does not apply to the penalty {self.name}. Leave it out, or "
                    f"set --penalty to one of {', '.join(takers)}."
                )
        if self.name == "l1-ball" and self.radius is None:
            raise ParameterError("The penalty l1-ball needs --radius.")
        columns = ColumnNames(data)
        terms = [self._scaled(columns)] if "alpha" in PENALTIES[self.name] else []
        if self.radius is not None:
            terms.append(survopt.penalties.L1Ball(self.radius, self._weights(columns)))
        if self.lower or self.upper:
            sides = (columns.numbers(getattr(self, side), side) for side in ("lower", "upper"))
            terms.append(survopt.penalties.Bounds(*sides))
        return reduce(add, terms) if terms else None

    def _weights(self, columns: ColumnNames, field: str = "penalty_weights") -> Any:
        free = dict.fromkeys(columns.find(self.unpenalized or (), "unpenalized"), 0.0)
        given = columns.numbers(getattr(self, field), field)
        if not free:
            return given
        return (
            dict.fromkeys(columns.all, given) if isinstance(given, float) else given or {}
        ) | free

    def _scaled(self, columns: ColumnNames) -> "Penalty":
        from survopt.interfaces.mixture import Mixture

        kinds, name = survopt.penalties, self.name
        alpha = 1.0 if self.alpha is None else self.alpha
        ratio = 0.5 if self.l1_ratio is None else self.l1_ratio
        weights = self._weights(columns)
        ridge_weights = self._weights(columns, "ridge_weights") if self.ridge_weights else None
        shape = {} if self.gamma is None else {"gamma": self.gamma}
        if name == "elastic-net":
            return kinds.ElasticNet(alpha, ratio, weights, ridge_weights)
        if name == "group-lasso":
            return self._group_lasso(alpha, columns)
        if name in ("lasso", "ridge", "scad", "mcp"):
            kind = {"lasso": kinds.L1, "ridge": kinds.Ridge, "scad": kinds.SCAD, "mcp": kinds.MCP}
            single: Penalty = kind[name](alpha, weights=weights, **shape)
            return single
        first: Penalty = kinds.L1(alpha, weights)
        if name.startswith("adaptive"):
            initial = columns.numbers(self.initial, "initial")
            first = kinds.AdaptiveL1(alpha, initial=initial, weights=weights, **shape)
        if name == "adaptive-lasso":
            return first
        if name == "sparse-group-lasso":
            second = self._group_lasso(alpha, columns)
        else:
            second = kinds.Ridge(alpha, weights if ridge_weights is None else ridge_weights)
        return Mixture((first, second), alpha, ratio)

    def _group_lasso(self, alpha: float, columns: ColumnNames) -> "Penalty":
        groups = read_groups(self.groups or (), columns)
        weights = read_group_weights(self.group_weights, list(groups))
        if free := dict.fromkeys(columns.find(self.unpenalized or (), "unpenalized")):
            rest = {name: [c for c in members if c not in free] for name, members in groups.items()}
            groups = {name: members for name, members in rest.items() if members}
            groups["(unpenalised)"], weights["(unpenalised)"] = list(free), 0.0
        return survopt.penalties.GroupLasso(alpha, groups, weights or None)

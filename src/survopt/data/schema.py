"""How the columns of a table became X, so that new tables can be read the same way."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from survopt.base.arrays import Floats
from survopt.base.errors import DataError, ParameterError, listing, unknown_name, warn
from survopt.data import saved as check
from survopt.data.checks import Labels, as_vector
from survopt.data.formula.terms import Formula
from survopt.data.model_terms import ModelTerm, TermPart, level_label
from survopt.data.origin import Origin
from survopt.data.strata import level_name


@dataclass(frozen=True)
class Feature:
    """One column of the table. A text column has `levels`, the first being the reference.

    `fill` stands in for a missing cell: a number, or for text the position of a level.
    """

    name: str
    levels: tuple[str, ...] | None = None
    fill: float | None = None

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of its columns in X, unless a formula makes those."""
        if self.levels is None:
            return (self.name,)
        return tuple(f"{self.name}={level}" for level in self.levels[1:])

    @property
    def labels(self) -> tuple[str, ...]:
        """The same names for display."""
        if self.levels is None:
            return (self.name,)
        return tuple(level_label(self.name, level) for level in self.levels[1:])

    def cells(self, values: ArrayLike) -> Floats:
        """A caller's numbers as they are, or levels as their positions."""
        given = np.atleast_1d(np.asarray(values, object))
        if self.levels is None:
            return as_vector(given, repr(self.name), advice="Give finite numbers.")
        words = [level_name(value) for value in given.tolist()]
        if unseen := [repr(word) for word in words if word not in self.levels]:
            raise DataError(
                f"{self.name!r} has no level {listing(unseen)}. Its levels are "
                f"{listing(map(repr, self.levels), 12)}."
            )
        return np.array([self.levels.index(word) for word in words], float)


@dataclass(frozen=True)
class Stratifier:
    """One column that defines strata: by the intervals between `cuts`, or else by `levels`."""

    name: str
    cuts: tuple[float, ...] | None = None
    levels: tuple[str, ...] | None = None


@dataclass(frozen=True)
class Roles:
    """The columns and codes of the outcome, named as in `read_table`.

    `other_times` fill the gaps in `time`. `unit` is "days" if dates or durations gave the times.
    """

    time: str
    event: str | None = None
    other_times: tuple[str, ...] = ()
    event_value: tuple[str, ...] = ()
    competing_value: tuple[str, ...] = ()
    time_upper: str | None = None
    since: str | None = None
    entry: str | None = None
    weights: str | None = None
    subject: str | None = None
    unit: str | None = None
    cluster: str | None = None


@dataclass(frozen=True)
class Schema:
    """How a table became the covariates of a fit, so that new rows can be read in the same way.

    `read_table` makes it, and a saved model keeps it.

    Attributes:
        features: The columns of the table that the covariates come from, with their levels.
        strata: The columns that define the strata, with their levels or cut points.
        offset: The column of offsets, if there is one.
        formula: The formula with its knots, centres and scales, if there is one.
        outcome: The columns and codes that held the outcome.

    Examples:
        >>> import survopt as so
        >>> table = {"time": [4, 2, 7], "status": [1, 1, 0], "stage": ["I", "II", "III"]}
        >>> schema = so.read_table(table).schema
        >>> schema.terms, schema.references
        ({'stage': ('stage=II', 'stage=III')}, {'stage': 'I'})
    """

    features: tuple[Feature, ...]
    strata: tuple[Stratifier, ...] = ()
    offset: str | None = None
    formula: Formula | None = None
    outcome: Roles | None = field(default=None, compare=False)

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the columns of X."""
        if self.formula is not None:
            return tuple(name for names in self.terms.values() for name in names)
        return tuple(name for feature in self.features for name in feature.columns)

    @property
    def terms(self) -> dict[str, tuple[str, ...]]:
        """The columns of X that each feature, or each term of the formula, gives."""
        if self.formula is not None:
            return self.formula.columns_by_term()
        return {feature.name: feature.columns for feature in self.features}

    @property
    def model_terms(self) -> tuple[ModelTerm, ...]:
        """The terms in the order of the columns of X, each with its variables, levels or knots."""
        if self.formula is not None:
            return self.formula.model_terms()
        terms, start = [], 0
        for feature in self.features:
            positions = tuple(range(start, start + len(feature.columns)))
            part = TermPart(feature.name, (feature.name,), feature.levels)
            terms.append(ModelTerm(part.name, positions, feature.columns, feature.labels, (part,)))
            start += len(positions)
        return tuple(terms)

    @property
    def column_labels(self) -> tuple[str, ...]:
        """The names of the columns of X for display: `size=">50"` for the column `size=>50`."""
        return tuple(label for term in self.model_terms for label in term.labels)

    def encode(
        self, variable: str, values: ArrayLike, given: Mapping[str, ArrayLike] | None = None
    ) -> Floats:
        """Rows of X for some values of one variable, with 0 in the terms that do not use it.

        The difference of two rows is the contrast between two values, with all else held fixed.

        Args:
            variable: A column of the table that the model uses.
            values: Numbers in the variable's own units, or levels.
            given: The value of each other variable that shares a term with it, as in an
                interaction.

        Returns:
            A row for each value, and a column for each column of X.

        Examples:
            >>> import survopt as so
            >>> table = {"time": [4, 2, 7], "status": [1, 1, 0], "x": [1, 2, 4], "z": [0, 1, 1]}
            >>> schema = so.read_table(table, formula="log2(x) + z").schema
            >>> schema.encode("x", [2, 8]).tolist()
            [[1.0, 0.0], [3.0, 0.0]]
        """
        features = {feature.name: feature for feature in self.features}
        terms, known = self.model_terms, {**(given or {}), variable: values}
        if unknown := [name for name in known if name not in features]:
            raise ParameterError(unknown_name("covariate", unknown[0], list(features)))
        chosen = [k for k, term in enumerate(terms) if variable in term.variables]
        needed = list(dict.fromkeys([variable, *(n for k in chosen for n in terms[k].variables)]))
        if absent := [repr(name) for name in needed if name not in known]:
            raise ParameterError(
                f"The effect of {variable!r} depends on {listing(absent)}, with which it shares a "
                "term. Give a value for each of those."
            )
        columns = [features[name].cells(known[name]) for name in needed]
        if any(len(column) not in (1, len(columns[0])) for column in columns):
            raise ParameterError(f"Give one value for each variable other than {variable!r}.")
        formula = self.formula and replace(
            self.formula, terms=tuple(self.formula.terms[k] for k in chosen)
        )
        own = Schema(tuple(features[name] for name in needed), formula=formula)
        X, notes = np.zeros((len(columns[0]), len(self.columns))), list[str]()
        cells = np.column_stack(np.broadcast_arrays(*columns))
        X[:, [j for k in chosen for j in terms[k].positions]] = own.expand(cells, notes=notes)
        for note in dict.fromkeys(notes):
            warn(note)
        return X

    @property
    def references(self) -> dict[str, str]:
        """The reference level of each term that is a category."""
        if self.formula is not None:
            return self.formula.references()
        return {feature.name: feature.levels[0] for feature in self.features if feature.levels}

    @property
    def imputes(self) -> bool:
        """Whether a missing cell of a feature is filled in."""
        return all(feature.fill is not None for feature in self.features)

    def values(self, cells: Floats) -> dict[str, Labels]:
        """Each feature's numbers or levels, from cells as `expand` takes them."""
        return {
            f.name: column if f.levels is None else np.array(f.levels)[column.astype(np.int64)]
            for f, column in zip(self.features, self._filled(cells).T, strict=True)
        }

    def expand(
        self, cells: Floats, origin: Origin | None = None, notes: list[str] | None = None
    ) -> Floats:
        """X from one column for each feature, of numbers or of the positions of levels."""
        if self.formula is not None:
            return self.formula.expand(self.values(cells), origin, [] if notes is None else notes)
        cells = self._filled(cells)
        if all(feature.levels is None for feature in self.features):
            return cells
        widths = [len(feature.columns) for feature in self.features]
        X = np.repeat(cells, widths, axis=1)
        for feature, end, width in zip(self.features, np.cumsum(widths), widths, strict=True):
            if feature.levels is not None:
                X[:, end - width : end] = X[:, end - width : end] == np.arange(1, width + 1)
        return X

    def _filled(self, cells: Floats) -> Floats:
        if not self.imputes:
            return cells
        return np.where(np.isnan(cells), np.array([f.fill for f in self.features], float), cells)

    def to_dict(self) -> dict[str, object]:
        """The schema as plain JSON values."""

        def entry(part: Feature | Stratifier | Roles) -> dict[str, Any]:
            given = vars(part).items()
            return {
                k: list(v) if isinstance(v, tuple) else v
                for k, v in given
                if k not in ("fill", "cluster") or v is not None
            }

        plain: dict[str, Any] = {
            "features": [entry(feature) for feature in self.features],
            "strata": [entry(stratifier) for stratifier in self.strata],
            "offset": self.offset,
        }
        if self.formula is not None:
            plain["formula"] = _lists(asdict(self.formula))
        if self.outcome is not None:
            plain["outcome"] = entry(self.outcome)
        return plain

    @classmethod
    def from_dict(cls, saved: object) -> Self:
        """The schema that `to_dict` gave. Nothing in it is run as code.

        Raises:
            DataError: An entry is missing, unknown or of the wrong kind.
        """
        listed, strata, offset, formula, outcome = check.entries(
            saved, "it", "features", "strata", "offset", optional=("formula", "outcome")
        )
        check.expect(isinstance(listed, list) and bool(listed), "features", "a list of columns")
        features = tuple(_feature(*item) for item in check.items(listed, "features"))
        schema = cls(
            features,
            tuple(_stratifier(*item) for item in check.items(strata, "strata")),
            None if offset is None else check.text(offset, "offset"),
            None if formula is None else Formula.from_dict(formula, {f.name for f in features}),
            None if outcome is None else _roles(outcome),
        )
        columns = schema.columns
        check.expect(len(set(columns)) == len(columns), "features", "free of repeats")
        return schema


def _lists(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _lists(item) for key, item in value.items()}
    return [_lists(item) for item in value] if isinstance(value, tuple | list) else value


def _cuts(saved: Any, where: str) -> tuple[float, ...] | None:
    if saved is None:
        return None
    finite = isinstance(saved, list) and all(map(check.is_finite, saved))
    rising = finite and bool(saved) and all(low < high for low, high in pairwise(saved))
    check.expect(rising, where, "a list of rising numbers")
    return tuple(map(float, saved))


def _feature(saved: object, where: str) -> Feature:
    name, listed, fill = check.entries(saved, where, "name", "levels", optional=["fill"])
    levels = check.levels(listed, f"{where}.levels")
    if fill is not None:
        valid = check.is_finite(fill) and (levels is None or fill in range(len(levels)))
        check.expect(valid, f"{where}.fill", "a number, or the position of a level")
    return Feature(check.text(name, f"{where}.name"), levels, fill)


def _stratifier(saved: object, where: str) -> Stratifier:
    name, cuts, levels = check.entries(saved, where, "name", "cuts", "levels")
    return Stratifier(
        check.text(name, f"{where}.name"),
        _cuts(cuts, f"{where}.cuts"),
        check.levels(levels, f"{where}.levels"),
    )


def _roles(saved: object) -> Roles:
    optional = fields(Roles)[1:]
    time, *others = check.entries(saved, "outcome", "time", optional=[f.name for f in optional])
    given: dict[str, Any] = {
        role.name: (check.texts if role.default == () else check.text)(
            value, f"outcome.{role.name}"
        )
        for role, value in zip(optional, others, strict=True)
        if value is not None
    }
    return Roles(check.text(time, "outcome.time"), **given)

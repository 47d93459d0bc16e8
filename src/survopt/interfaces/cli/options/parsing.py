"""Lists, numbers and names, as they are typed after a flag."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING, Any

import typer

from survopt.base.errors import DataError, ParameterError, unknown_name
from survopt.interfaces.terms.expressions import split

if TYPE_CHECKING:
    from survopt.data import SurvivalData


def option(panel: str, metavar: str | None, text: str, *flags: str, **settings: Any) -> Any:
    return typer.Option(*flags, metavar=metavar, help=text, rich_help_panel=panel, **settings)


def flag(field: str) -> str:
    return "--" + field.replace("_", "-")


def number(text: str, field: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ParameterError(f"{flag(field)} needs a number where it has {text!r}.") from None


def items(given: Sequence[str] | None) -> list[str]:
    """The values of a flag that may be repeated, or hold several with commas between them."""
    return [part.strip() for text in given or () for part in text.split(",") if part.strip()]


def numbers(given: Sequence[str] | None, field: str) -> list[float] | None:
    return [number(text, field) for text in items(given)] if given else None


def kept_name(data: "SurvivalData", column: str) -> str:
    """The table's own spelling of a column that was read for a flag."""
    alike = (name for name in data.kept if _fold(name) == _fold(column.strip()))
    return column if column in data.kept else next(alike)


def kept_labels(data: "SurvivalData", column: str, field: str) -> Any:
    """Each row's cell in a column that was read for a flag, and must have no gaps."""
    labels = data.kept[name := kept_name(data, column)]
    if missing := int((labels == "").sum()):
        raise DataError(
            f"{flag(field)} needs a value of {name!r} in every row, but {missing:,} have none. "
            "Fill them in, or leave those rows out."
        )
    return labels


def _fold(name: str) -> str:
    return re.sub(r"\s*([(),=])\s*", r"\1", name.casefold())


class ColumnNames:
    """Finds columns of X by name in any letter case, by their term, or by a pattern.

    With blocks, the name of a term or of an original column stands for all its copies. With
    `variables`, that of a covariate stands for all the terms that it is in.
    """

    def __init__(self, data: "SurvivalData", variables: bool = False) -> None:
        from survopt.data.blocks import BlockData

        self.all = data.feature_names
        self.by_feature = data.schema.terms if data.schema else {}
        self.layout = data.layout if isinstance(data, BlockData) else None
        self.copies: dict[str, tuple[str, ...]] = {}
        others: dict[str, tuple[str, ...]] = {}
        if self.layout is not None:
            for name, column in zip(self.all, self.layout.columns.tolist(), strict=True):
                original = self.layout.covariates[column]
                self.copies[original] = (*self.copies.get(original, ()), name)
            terms = self.by_feature.items()
            self.by_feature = {t: sum((self.copies[c] for c in of), ()) for t, of in terms}
            others = {term.name: term.columns for term in data.model_terms} | self.copies
        for term in data.model_terms if variables else ():
            others |= {name: others.get(name, ()) + term.columns for name in term.variables}
        self.has_formula = data.schema is not None and data.schema.formula is not None
        self._exact = others | {name: (name,) for name in self.all} | self.by_feature
        self._folded = {_fold(name): columns for name, columns in self._exact.items()}

    def matches(self, name: str) -> Sequence[str]:
        name = name.strip()
        found = self._exact.get(name) or self._folded.get(_fold(name))
        return found or [c for c in self.all if fnmatchcase(c.casefold(), name.casefold())]

    def _split(self, text: str) -> list[str]:
        """At the commas, but for those within a formula's term such as `bs(age, df=4)`."""
        try:
            return [name for name in split(text, ",") if name]
        except ParameterError:  # a lone bracket in a name
            return items([text])

    def named(self, name: str, where: str) -> Sequence[str]:
        """The columns that one name stands for. An error starts with `where`."""
        if not (columns := self.matches(name)):
            problem = unknown_name("feature", name.strip(), list(self._exact))
            raise ParameterError(f"{where}: {problem}")
        return columns

    def find(self, given: Sequence[str], field: str) -> list[str]:
        """The columns in each text. A comma parts two names, unless it is within a column's."""
        found: list[str] = []
        for text in given:
            for name in [text] if self.matches(text) else self._split(text):
                found += self.named(name, flag(field))
        return found

    def numbers(self, given: Sequence[str] | None, field: str) -> float | dict[str, float] | None:
        """From `0.5` for all columns, `1,0,2` for each in turn, or `age=0,sex=2` for some."""
        if not given:
            return None
        if not any("=" in text for text in given):
            values = numbers(given, field) or []
            if len(values) not in (1, len(self.all)):
                raise ParameterError(
                    f"{flag(field)} has {len(values)} numbers for {len(self.all)} covariates. "
                    "Give one, one for each, or some by name, as in age=0.5."
                )
            return values[0] if len(values) == 1 else dict(zip(self.all, values, strict=True))
        by_name: dict[str, float] = {}
        for text in given:
            for pair in [text] if self.matches(text.rpartition("=")[0]) else self._split(text):
                name, equals, value = pair.rpartition("=")
                if not equals:
                    raise ParameterError(f"{flag(field)} needs NAME=NUMBER where it has {pair!r}.")
                by_name |= dict.fromkeys(self.find([name], field), number(value, field))
        return by_name

"""The terms of a model as a reader sees them: a spline or a factor is one term of many columns."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

_PLAIN_LEVEL = re.compile(r"\w[\w .+/-]*")


def level_label(name: str, level: str) -> str:
    """`stage=II`, but `size=">50"`: a level is quoted if its signs could be read as operators."""
    return f"{name}={level}" if _PLAIN_LEVEL.fullmatch(level) else f'{name}="{level}"'


@dataclass(frozen=True)
class TermPart:
    """One of the things that a term multiplies: a covariate, a transform of one, or a factor.

    Attributes:
        name: As the formula writes it, such as `ns(age, df=3)`.
        variables: The columns of the table that it is computed from.
        levels: The levels of a factor, of which the first is the reference.
        transform: The outermost function, such as `"log"` or `"ns"`, if there is one.
        knots: The distinct knots of a spline in rising order, with the two at the boundary.
        learned: All that the transform learned from the rows, such as a `center` and a `scale`.
    """

    name: str
    variables: tuple[str, ...]
    levels: tuple[str, ...] | None = None
    transform: str | None = None
    knots: tuple[float, ...] | None = None
    learned: Mapping[str, object] = field(default_factory=dict, hash=False)


@dataclass(frozen=True)
class ModelTerm:
    """A term of a model, with the columns of `X` that it gives.

    Attributes:
        name: Its name, such as `stage`, `ns(age, df=3)` or `age:stage`.
        positions: The positions of its columns in `X`, and so of its coefficients.
        columns: The names of those columns, which serve as keys.
        labels: The same names for display, in which a level cannot be misread.
        parts: What it multiplies. Only an interaction has more than one part.

    Examples:
        >>> import survopt as so
        >>> table = {"time": [4, 2, 7], "status": [1, 1, 0], "size": ["<=20", ">50", ">50"]}
        >>> (term,) = so.read_table(table).model_terms
        >>> term.columns, term.labels, term.levels
        (('size=>50',), ('size=">50"',), ('<=20', '>50'))
    """

    name: str
    positions: tuple[int, ...]
    columns: tuple[str, ...]
    labels: tuple[str, ...]
    parts: tuple[TermPart, ...]

    @property
    def variables(self) -> tuple[str, ...]:
        """The columns of the table that it is computed from."""
        return tuple(dict.fromkeys(name for part in self.parts for name in part.variables))

    @property
    def is_interaction(self) -> bool:
        """Whether it is a product of several parts."""
        return len(self.parts) > 1

    @property
    def levels(self) -> tuple[str, ...] | None:
        """The levels, if the term is one factor. The first is the reference."""
        return None if self.is_interaction else self.parts[0].levels

    @property
    def knots(self) -> tuple[float, ...] | None:
        """The knots, with the two at the boundary, if the term is one spline."""
        return None if self.is_interaction else self.parts[0].knots

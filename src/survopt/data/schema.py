"""How the columns of a table became X, so that new tables can be read the same way."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Feature:
    """One column of the table. A text column has `levels`, the first being the reference."""

    name: str
    levels: tuple[str, ...] | None = None

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of its columns in X."""
        if self.levels is None:
            return (self.name,)
        return tuple(f"{self.name}={level}" for level in self.levels[1:])


@dataclass(frozen=True)
class Stratifier:
    """One column that defines strata: by its levels, or by the intervals between `cuts`."""

    name: str
    cuts: tuple[float, ...] | None = None


@dataclass(frozen=True)
class Schema:
    """The columns that a prediction needs."""

    features: tuple[Feature, ...]
    strata: tuple[Stratifier, ...] = ()
    offset: str | None = None

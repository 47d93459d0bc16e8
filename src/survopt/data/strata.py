"""Strata from the levels, quantiles or cut points of clinical variables."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from survopt.base.arrays import Floats, Ints
from survopt.base.counts import is_whole
from survopt.base.errors import ParameterError
from survopt.data.checks import Labels, as_labels, as_vector

Grouping: TypeAlias = ArrayLike | Sequence[ArrayLike | None] | None
"""One setting for all the variables, or a list with an entry for each."""


def make_strata(*variables: ArrayLike, quantiles: Grouping = None, cuts: Grouping = None) -> Labels:
    """A stratum label for each row: one stratum for each combination of the variables' groups.

    A variable is grouped by its levels unless `quantiles` or `cuts` applies to it. A value on a
    cut point goes to the lower group, so two quantile groups are `x > median`.

    Args:
        *variables: One or more columns of equal length.
        quantiles: A number of groups, or probabilities such as `[0.25, 0.75]`. For a setting per
            variable give a list with one entry each, None where it does not apply: `[2, None]`.
        cuts: Cut points such as `[0, 1, 4]`; or per variable, as in `[None, [0, 1, 4]]`.

    Returns:
        For one variable, its levels or its group numbers 0, 1, ... from low to high. For several,
        those joined as text, such as `"squamous|1"`.

    Examples:
        >>> from survopt import make_strata
        >>> make_strata([1.0, 5.0, 2.0, 9.0], quantiles=2).tolist()
        [0, 1, 0, 1]
        >>> make_strata(["f", "m"], [3, 0], cuts=[None, [0]]).tolist()
        ['f|1', 'm|0']
    """
    if not variables:
        raise ParameterError("make_strata needs at least one variable.")
    settings = zip(
        variables,
        _per_variable(quantiles, "quantiles", len(variables)),
        _per_variable(cuts, "cuts", len(variables)),
        strict=True,
    )
    groups: list[NDArray[Any]] = []
    for k, (variable, its_quantiles, its_cuts) in enumerate(settings, 1):
        what, n_rows = f"Variable {k}", len(groups[0]) if groups else None
        if its_quantiles is None and its_cuts is None:
            groups.append(as_labels(variable, what, n_rows))
        elif its_quantiles is None or its_cuts is None:
            values = as_vector(variable, what, n_rows)
            points = quantile_cuts(values, its_quantiles) if its_cuts is None else its_cuts
            groups.append(interval_numbers(values, checked_cuts(points)))
        else:
            raise ParameterError(
                f"{what} has both quantiles and cuts. Give each as a list with an entry for "
                "every variable, such as quantiles=[2, None], cuts=[None, [0, 4]]."
            )
    return combine(groups)


def _per_variable(setting: Any, what: str, count: int) -> list[Any]:
    entries = list(setting) if isinstance(setting, list | tuple | np.ndarray) else []
    if not any(
        entry is None
        or isinstance(entry, list | tuple | np.ndarray)
        or (what == "quantiles" and is_whole(entry) and int(entry) > 1)
        for entry in entries
    ):
        return [setting] * count
    if len(entries) != count:
        raise ParameterError(
            f"{what} has {len(entries)} entries for {count} variables. Give one for each, with "
            "None where it does not apply."
        )
    return entries


def _points(given: Any) -> Floats | None:
    """One or more finite numbers, sorted and distinct; None for anything else."""
    try:
        points = np.atleast_1d(np.asarray(given, float))
    except (TypeError, ValueError):
        return None
    valid = points.ndim == 1 and len(points) and np.isfinite(points).all()
    return np.unique(points) if valid else None


def checked_cuts(cuts: Any) -> tuple[float, ...]:
    points = _points(cuts)
    if points is None:
        raise ParameterError(f"Cut points must be one or more finite numbers, not {cuts!r}.")
    return tuple(points.tolist())


def quantile_cuts(values: Floats, quantiles: Any) -> tuple[float, ...]:
    """The distinct cut points for a number of groups, or for probabilities."""
    if is_whole(quantiles) and 2 <= int(quantiles) <= len(values):
        quantiles = np.arange(1, int(quantiles)) / int(quantiles)
    shares = _points(quantiles)
    if shares is None or shares[0] <= 0 or shares[-1] >= 1 or not len(values):
        raise ParameterError(
            f"quantiles must be a number of groups from 2 to the number of rows ({len(values)}), "
            f"or probabilities strictly between 0 and 1, not {quantiles!r}."
        )
    return checked_cuts(np.quantile(values, shares))


def interval_numbers(values: Floats, cuts: Sequence[float]) -> Ints:
    """How many of the cut points each value exceeds."""
    return np.searchsorted(cuts, values, side="left").astype(np.int64)


def level_name(value: object) -> str:
    """A level as text, in which 1 and 1.0 are the same."""
    if isinstance(value, bool | float):
        return repr(float(value) + 0.0).removesuffix(".0")
    return str(value)


def combine(groups: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """One label a row from the groups of each variable."""
    if len(groups) == 1:
        return np.array(groups[0])
    parts = []
    for group in groups:
        levels, codes = np.unique(group, return_inverse=True)
        # Escaped, or ("a|b", "c") and ("a", "b|c") would share a stratum.
        names = [level_name(v).replace("\\", "\\\\").replace("|", "\\|") for v in levels.tolist()]
        parts.append(np.array(names, object)[codes])
    return np.array(["|".join(row) for row in zip(*parts, strict=True)], str)

"""Example data: one real study, simulations of any size, and the designs of four papers."""

import csv
from importlib.resources import files
from typing import TYPE_CHECKING, Literal, overload

import numpy as np

from survopt.data.paper_designs import (
    simulate_cai,
    simulate_engler_li,
    simulate_hwang,
    simulate_johnson,
)
from survopt.data.schema import Feature, Schema
from survopt.data.simulate import Simulation, simulate
from survopt.data.survival_data import SurvivalData

if TYPE_CHECKING:
    from pandas import DataFrame

__all__ = [
    "Simulation",
    "load_wpbc",
    "simulate",
    "simulate_cai",
    "simulate_engler_li",
    "simulate_hwang",
    "simulate_johnson",
]

_CLINICAL = ("tsize", "pnodes")


@overload
def load_wpbc(*, clinical: bool = False, as_frame: Literal[False] = False) -> SurvivalData: ...
@overload
def load_wpbc(*, as_frame: Literal[True]) -> "DataFrame": ...
def load_wpbc(*, clinical: bool = False, as_frame: bool = False) -> "SurvivalData | DataFrame":
    """The Wisconsin Prognostic Breast Cancer data: months to recurrence for 198 patients.

    The 30 covariates describe cell nuclei in an image of the tumour. 47 patients had a recurrence.

    The data are by W. H. Wolberg, W. N. Street and O. L. Mangasarian, from the UCI Machine
    Learning Repository, with the column names of R's TH.data. They are licensed under
    [CC BY 4.0](https://creativecommons.org/licenses/by/4.0/).

    Args:
        clinical: Add tumour size (`tsize`) and the number of positive lymph nodes (`pnodes`).
            This leaves 194 rows, since four lack `pnodes`.
        as_frame: Return the whole table as a pandas data frame instead. Its `status` is `R` for
            a recurrence and `N` for none.

    Returns:
        The data, or with `as_frame` the table.

    Examples:
        >>> from survopt.datasets import load_wpbc
        >>> data = load_wpbc()
        >>> data.n_rows, data.n_events, data.n_features
        (198, 47, 30)
    """
    with (files("survopt.data") / "bundled" / "wpbc.csv").open(encoding="utf-8") as file:
        if as_frame:
            import pandas as pd

            return pd.read_csv(file)
        rows = list(csv.DictReader(file))
    left_out = ("status", "time", *(() if clinical else _CLINICAL))
    names = [name for name in rows[0] if name not in left_out]
    kept = [row for row in rows if all(row[name] for name in names)]
    dropped = len(rows) - len(kept)
    return SurvivalData(
        np.array([[row[name] for name in names] for row in kept], float),
        [float(row["time"]) for row in kept],
        [row["status"] == "R" for row in kept],
        feature_names=names,
        schema=Schema(tuple(map(Feature, names))),
        notes=[f"Dropped {dropped} of {len(rows)} rows that lack 'pnodes'."] if dropped else (),
    )

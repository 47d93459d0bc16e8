"""Survival data: arrays, tables, the terms of a model, strata and the Kaplan-Meier estimate."""

from importlib import import_module
from typing import TYPE_CHECKING

from survopt.data.kaplan_meier import KaplanMeier, kaplan_meier
from survopt.data.model_terms import ModelTerm, TermPart
from survopt.data.schema import Schema
from survopt.data.strata import make_strata
from survopt.data.survival_data import SurvivalData

__all__ = [
    "KaplanMeier",
    "ModelTerm",
    "NewRows",
    "Schema",
    "SurvivalData",
    "TermPart",
    "kaplan_meier",
    "make_strata",
    "read_cohort",
    "read_features",
    "read_table",
]

if TYPE_CHECKING:
    from survopt.data.tables import NewRows, read_cohort, read_features, read_table
else:

    def __getattr__(name: str) -> object:
        # The table reader is loaded on first use, since a fit to arrays does not need it.
        if name in __all__:
            return getattr(import_module("survopt.data.tables"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

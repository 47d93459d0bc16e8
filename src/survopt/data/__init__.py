"""Survival data: arrays, tables, strata and the Kaplan-Meier estimate."""

from survopt.data.kaplan_meier import KaplanMeier, kaplan_meier
from survopt.data.schema import Schema
from survopt.data.strata import make_strata
from survopt.data.survival_data import SurvivalData

__all__ = ["KaplanMeier", "Schema", "SurvivalData", "kaplan_meier", "make_strata"]

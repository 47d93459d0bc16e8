"""Survival data: arrays, tables, strata and the Kaplan-Meier estimate."""

from survopt.data.kaplan_meier import KaplanMeier, kaplan_meier
from survopt.data.survival_data import SurvivalData

__all__ = ["KaplanMeier", "SurvivalData", "kaplan_meier"]

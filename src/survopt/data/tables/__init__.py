"""Files and data frames, read as people save them."""

from survopt.data.tables.design import NewRows, read_features
from survopt.data.tables.read import read_cohort, read_table

__all__ = ["NewRows", "read_cohort", "read_features", "read_table"]

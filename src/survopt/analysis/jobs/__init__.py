"""Independent jobs, such as folds and draws, shared among joblib's workers."""

from survopt.analysis.jobs.progress import Progress
from survopt.analysis.jobs.run import is_native, run_jobs

__all__ = ["Progress", "is_native", "run_jobs"]

"""Self-contained HTML pages: on a fit, and on a saved model in another cohort."""

from survopt.interfaces.report.page import evaluation_report, html_report
from survopt.interfaces.report.study import CohortStudy, Study

__all__ = ["CohortStudy", "Study", "evaluation_report", "html_report"]

"""One self-contained HTML page on a fit."""

from survopt.interfaces.report.page import html_report
from survopt.interfaces.report.study import Study

__all__ = ["Study", "html_report"]

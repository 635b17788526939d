"""The HTML report. Its figures, as matplotlib figures, are in `simkit.report.figures`."""

from simkit.report.page import write_report

__all__ = ["write_report"]

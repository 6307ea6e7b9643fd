"""Figures and a self-contained HTML page for results and models."""

from adaptsim.report.writing import FORMATS, REPORT_FILE, Report, save_report

__all__ = ["FORMATS", "REPORT_FILE", "Report", "save_report"]

"""Reports to sign: one HTML file each, with nothing to load and no script, laid out for A4."""

from ccqnet.edge_runtime.report.bearing import bearing_report
from ccqnet.edge_runtime.report.diagnosis import diagnosis_report

__all__ = ["bearing_report", "diagnosis_report"]

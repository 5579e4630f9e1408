"""Where the defect is, from the bearing's geometry and the shaft's speed alone."""

from ccqnet.edge_runtime.judges.diagnosis.finding import Finding
from ccqnet.edge_runtime.judges.diagnosis.live import Diagnoser
from ccqnet.edge_runtime.judges.diagnosis.settings import DiagnosisSettings

__all__ = ["Diagnoser", "DiagnosisSettings", "Finding"]

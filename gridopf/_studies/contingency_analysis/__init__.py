"""The AC power flow after each of many outages, at a network's set points or at a result."""

from gridopf._studies.contingency_analysis.findings import ContingencyAnalysis
from gridopf._studies.contingency_analysis.study import contingency_analysis

__all__ = ["ContingencyAnalysis", "contingency_analysis"]

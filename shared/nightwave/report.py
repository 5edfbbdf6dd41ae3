"""The stable path of `Report`: what the analysis of a recording says."""

from nightwave.analysis.report import NOT_A_MEDICAL_DEVICE, ModelSummary, Report, SignalUse

__all__ = ["NOT_A_MEDICAL_DEVICE", "ModelSummary", "Report", "SignalUse"]

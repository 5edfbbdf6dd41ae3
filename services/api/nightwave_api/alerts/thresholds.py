"""Earlier names, until their users have moved."""

from nightwave_api.alerts.routes import clinic_thresholds
from nightwave_api.worklist.routes import router

__all__ = ["clinic_thresholds", "router"]

"""What the worklist's routes take and give."""

from pydantic import BaseModel, Field

from nightwave_api.alerts.schemas import AlertView
from nightwave_api.nights.views import NightView
from nightwave_api.patients.schemas import PatientView


class WorklistEntry(BaseModel):
    patient: PatientView = Field(description="The patient.")
    alerts: list[AlertView] = Field(description="Their open alerts, the most urgent first.")
    last_night: NightView | None = Field(description="Their latest reported night.")

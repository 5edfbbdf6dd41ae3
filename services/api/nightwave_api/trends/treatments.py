"""An earlier name, until its users have moved."""

from nightwave_api.treatments.routes import router

__all__ = ["router"]

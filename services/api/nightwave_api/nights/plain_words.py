"""An earlier name, until its users have moved."""

from nightwave_api.words.routes import router

__all__ = ["router"]

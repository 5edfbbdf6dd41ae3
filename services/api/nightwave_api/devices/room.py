"""Moved to schemas.py and routes.py."""

from fastapi import APIRouter

from nightwave_api.devices.schemas import Room

__all__ = ["Room", "router"]

router = APIRouter()

"""Moved to routes."""

from fastapi import APIRouter

router = APIRouter()

"""Stages each bed's 30 seconds as they end."""

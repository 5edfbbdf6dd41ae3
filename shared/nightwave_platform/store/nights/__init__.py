"""Nights: their reports, the samples behind those, and which of them count."""

"""Recordings that arrive as files."""

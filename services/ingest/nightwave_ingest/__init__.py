"""Stores what devices send, and acknowledges it after the commit."""

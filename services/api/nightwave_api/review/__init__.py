"""Correcting, commenting on and signing a report."""

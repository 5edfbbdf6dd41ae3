"""Nights and alerts in plain words, for the patient."""

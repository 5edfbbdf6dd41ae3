"""Nights as PDF, CSV, EDF+ and FHIR."""

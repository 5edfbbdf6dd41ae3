"""Treatments, and the nights before them against the nights on them."""

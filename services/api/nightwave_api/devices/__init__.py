"""Provisioning devices and giving their beds to patients."""

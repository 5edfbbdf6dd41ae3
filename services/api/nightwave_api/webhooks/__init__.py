"""Where a clinic's alerts are sent."""

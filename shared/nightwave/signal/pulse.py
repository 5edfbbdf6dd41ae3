"""What counts as a pulse."""

# Sensors report 0 or 255 for a pulse that they could not find.
PULSE_PER_MIN = (25, 250)

"""Who needs attention, and which reports wait for a signature."""

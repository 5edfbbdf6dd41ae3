"""The Nightwave library: signals, sleep, models, file formats and storage."""

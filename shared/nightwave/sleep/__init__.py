"""What is known about sleep, as pure functions and values."""

"""Sleep stages and breathing events that a scorer or a device marked."""

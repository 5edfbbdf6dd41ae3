"""From the named channels of any file to the signals of a night."""

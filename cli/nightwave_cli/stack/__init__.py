"""The embedded stack: real servers from PyPI wheels and the four services, as child processes."""

"""The `nightwave` command."""

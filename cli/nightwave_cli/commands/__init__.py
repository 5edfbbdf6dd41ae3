"""One module per command, each with `register(app)`.

`nightwave --help` imports them all, also on a bedside node that has neither torch nor the
servers, so each imports what it works with inside the command.
"""

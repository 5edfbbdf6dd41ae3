"""TLS for MQTT clients."""

import ssl
from pathlib import Path


class _ClosingSocket(ssl.SSLSocket):
    """Closes itself when its handshake fails, since paho then drops it unclosed."""

    def do_handshake(self, block: bool = False) -> None:
        try:
            super().do_handshake(block)
        except OSError:
            self.close()
            raise


def tls_context(ca_file: str | Path | None) -> ssl.SSLContext:
    """A context that checks the broker's name, against `ca_file` or the system's certificates."""
    context = ssl.create_default_context(cafile=ca_file)
    context.sslsocket_class = _ClosingSocket
    return context

"""The REST and WebSocket API, and the pages built on it."""

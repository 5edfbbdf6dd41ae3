"""Live epochs, over WebSocket."""

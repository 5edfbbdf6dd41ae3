"""The live view: each bed now, and its epochs over a WebSocket."""

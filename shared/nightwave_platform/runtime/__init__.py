"""What the long-running services share: logs, health, shards and connections."""

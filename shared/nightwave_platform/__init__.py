"""What the services share: the store, their runtime, their settings and webhooks."""

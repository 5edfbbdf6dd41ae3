"""The bedside agent."""

"""Adapting the bundled networks to a site: what they learn from, and how they are judged."""

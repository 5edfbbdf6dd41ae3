"""Networks, model bundles and their cards."""

"""The totals of questionnaires that patients have filled in."""

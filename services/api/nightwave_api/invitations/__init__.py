"""How a patient gets their own account."""

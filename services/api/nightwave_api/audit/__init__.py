"""Who saw or changed a patient's data."""

"""Who saw or changed a patient's data, an account or a setting."""

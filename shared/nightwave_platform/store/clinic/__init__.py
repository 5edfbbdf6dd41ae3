"""What a clinic works from: its patients' histories, their uploads and the worklist."""

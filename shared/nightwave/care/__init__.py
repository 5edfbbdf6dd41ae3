"""What many nights say: summaries, trends, attention, therapy and the patient's words."""

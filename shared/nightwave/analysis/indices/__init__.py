"""The figures that follow from a scoring, be it the model's or a clinician's."""

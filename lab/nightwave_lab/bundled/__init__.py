"""Training and evaluation of the model that ships with Nightwave."""

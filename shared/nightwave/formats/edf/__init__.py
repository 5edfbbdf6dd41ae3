"""EDF, EDF+ and BDF files, and the cards of ResMed machines, which are made of them."""

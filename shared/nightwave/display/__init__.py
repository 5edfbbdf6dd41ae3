"""How a report is put before people: the same figures and drawings in every medium."""

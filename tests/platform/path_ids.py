"""Real values for the names in routes' paths, so that a request gets past the 404.

A feature whose routes name a new kind of thing adds routes/NAME.py with `ids(clinic, known)`. It
makes such a thing for `known["patient_id"]`, and returns a dict such as {"note_id": ...}.
"""

from pathlib import Path
from runpy import run_path


def more_ids(clinic, known):
    found = {}
    for file in sorted(Path(__file__).with_name("routes").glob("*.py")):
        found |= run_path(str(file))["ids"](clinic, known | found)
    return found

"""Words for the audit entries that hold only a route."""

import re

# By method and path, with * for an id. Pages and API routes of one path mean the same.
_WORDS = {
    "GET /me": "Saw their latest night",
    "GET /me/diary": "Saw their diary",
    "GET /me/live": "Saw their live view",
    "GET /me/trends": "Saw their trends",
    "GET /patients": "Saw them in the list of patients",
    "POST /patients": "Enrolled the patient",
    "GET /patients/*": "Opened the patient's record",
    "PATCH /patients/*": "Changed the patient's details",
    "DELETE /patients/*": "Erased the patient",
    "GET /patients/*/bed": "Saw the live view",
    "GET /patients/*/live": "Saw the live view",
    "WebSocket /live": "Watched the live view",
    "GET /ward": "Saw them on the live ward",
    "GET /worklist": "Saw them on the worklist",
    "GET /users": "Saw them in the list of accounts",
    "POST /users": "Made the patient's account",
    "PATCH /users/*": "Changed the patient's account",
    "POST /users/*/password-reset": "Reset the patient's password",
    "POST /patients/*/invitation": "Made an invitation",
    "GET /patients/*/setup": "Saw the patient's details and setup",
    "GET /patients/*/raster": "Saw their sleep by clock time",
    "GET /patients/*/nights.csv": "Downloaded the nights as a table",
    "GET /patients/*/data.zip": "Downloaded all the patient's data",
    "PUT /patients/*/bed-window": "Prescribed a bed window",
    "DELETE /patients/*/bed-window": "Ended the bed window",
    "GET /patients/*/bed-window/suggestion": "Saw the suggested bed window",
    "POST /patients/*/bed-window/approval": "Approved the suggested bed window",
    "PUT /patients/*/diary/*": "Wrote a diary entry",
    "DELETE /patients/*/diary/*": "Deleted a diary entry",
    "POST /patients/*/treatments": "Added a treatment",
    "PATCH /treatments/*": "Changed a treatment",
    "DELETE /treatments/*": "Deleted a treatment",
    "GET /treatments/*/comparison": "Compared the nights before and during a treatment",
    "POST /patients/*/uploads": "Uploaded a recording",
    "POST /alerts/*/acknowledgement": "Acknowledged an alert",
    "GET /nights/*": "Opened a night",
    "GET /nights/*/report": "Read a night's report",
    "GET /nights/*/words": "Read a night in plain words",
    "GET /nights/*/waveform": "Saw a night's signals",
    "GET /nights/*/revisions": "Saw a report's revisions",
    "GET /nights/*/comments": "Read the comments on a night",
    "GET /nights/*/report.pdf": "Downloaded a report as PDF",
    "GET /nights/*/fhir.json": "Downloaded a report as FHIR",
    "GET /nights/*/epochs.csv": "Downloaded a night's epochs",
    "GET /nights/*/recording.edf": "Downloaded a night's recording",
    "POST /nights/*/analysis": "Had a night analysed again",
    "POST /nights/*/comments": "Commented on a night",
    "POST /nights/*/corrections": "Corrected a report",
    "POST /nights/*/signature": "Signed a report",
    "GET /clinic/corrected-nights.zip": "Downloaded their corrected nights for training",
    "GET /devices": "Saw them in the list of devices",
    "POST /devices": "Added a device for the patient",
    "GET /devices/*": "Saw the patient's device",
    "DELETE /devices/*": "Revoked the patient's device",
    "GET /devices/*/assignments": "Saw who has had a device",
    "POST /devices/*/assignments": "Assigned a device",
    "DELETE /devices/*/assignments/current": "Took a device back",
}
_VERBS = {"GET": "Saw", "POST": "Added", "DELETE": "Removed"}


def describe(action: str) -> str:
    """Say in words what a request such as "GET /nights/{night_id}/report" did."""
    route = re.sub(r"\{\w+\}", "*", action)
    if route in _WORDS:
        return _WORDS[route]
    method, _, path = route.partition(" ")
    thing = path.rstrip("/*").rpartition("/")[2].replace("-", " ")
    return f"{_VERBS.get(method, 'Changed')} the {thing}"

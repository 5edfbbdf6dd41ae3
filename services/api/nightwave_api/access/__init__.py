"""Who is calling, and what they may reach.

A route takes one of the callers of `dependencies`, and a service is guarded by `allow`.
"""

from nightwave_api.access.audiences import (
    ADMINS,
    CLINICIANS,
    OPERATORS,
    PATIENTS,
    SIGNED_IN,
    STAFF,
    Audience,
    allow,
)
from nightwave_api.access.caller import Caller
from nightwave_api.access.dependencies import (
    Admin,
    Anonymous,
    Clinician,
    Enrolling,
    Operator,
    PatientUser,
    SignedIn,
    Staff,
    TheDevice,
    TheNight,
    ThePatient,
    action_of,
    address_of,
    caller_for,
    count_request,
)

__all__ = [
    "ADMINS",
    "CLINICIANS",
    "OPERATORS",
    "PATIENTS",
    "SIGNED_IN",
    "STAFF",
    "Admin",
    "Anonymous",
    "Audience",
    "Caller",
    "Clinician",
    "Enrolling",
    "Operator",
    "PatientUser",
    "SignedIn",
    "Staff",
    "TheDevice",
    "TheNight",
    "ThePatient",
    "action_of",
    "address_of",
    "allow",
    "caller_for",
    "count_request",
]

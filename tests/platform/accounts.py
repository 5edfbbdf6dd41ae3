"""Steps that the tests of accounts share."""

import time

import pyotp

from tests.platform.support import PASSWORD

OWN_PASSWORD = "heron kettle viaduct plum"


def log_in(http, email, password=PASSWORD, *, address=None, route="login", **more):
    """`address` is given as a proxy would give it; the API trusts a proxy on loopback."""
    headers = {"X-Forwarded-For": address} if address else {}
    body = {"email": email, "password": password, **more}
    return http.post(f"/auth/{route}", json=body, headers=headers)


def id_of(person):
    return person.get("/auth/me")["id"]


def audit_of(clinic, **filters):
    """The words of the clinic's audit log, oldest first, without the addresses."""
    entries = clinic.admin.get("/audit", limit=500, **filters)["items"][::-1]
    return [entry["description"].partition(" (from ")[0] for entry in entries]


def next_code(app):
    """The code after the one that the app shows now, which is accepted too."""
    return app.at(int(time.time()) + app.interval)


def enrol(person):
    """Turn on two-step sign-in. Returns the authenticator app and the recovery codes."""
    app = pyotp.parse_uri(person.post("/auth/totp", password=PASSWORD)["uri"])
    return app, person.post("/auth/totp/confirmation", code=app.now())["recovery_codes"]

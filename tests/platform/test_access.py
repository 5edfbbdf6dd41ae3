"""Every route and socket, tried by everybody who must not get through."""

import json
from datetime import timedelta
from importlib import import_module
from inspect import getmembers, isclass, isfunction, signature
from itertools import product
from pathlib import Path
from pkgutil import walk_packages
from uuid import UUID

import pytest
from fastapi import HTTPException
from fastapi.routing import APIWebSocketRoute, iter_route_contexts
from sqlalchemy import select, text
from sqlalchemy.orm import Session
from starlette.routing import Mount
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

import nightwave_api
from nightwave import clock
from nightwave_api.access import Caller
from nightwave_api.app import create_app
from nightwave_api.context import Context
from nightwave_inference.housekeeping import run_housekeeping
from nightwave_platform.store.signal.blocks import count_frames
from nightwave_platform.store.tables import Base, Stream, User
from tests.platform.path_ids import more_ids
from tests.platform.support import (
    EVENING,
    LONG_AGO,
    PASSWORD,
    WAIT_S,
    WEBHOOK_ORIGIN,
    Clinic,
    blocks_of,
    new_email,
    sleeping,
    steady,
    stranger,
)
from tests.platform.waiting import wait_for

pytestmark = pytest.mark.whole_stack

ROLES = {
    "public": {"nobody", "patient", "clinician", "admin"},
    "anyone": {"patient", "clinician", "admin"},
    "patient": {"patient"},
    "staff": {"clinician", "admin"},
    "clinician": {"clinician"},
    "admin": {"admin"},
    "operator": set(),
}
# routes/ says who may use each route; /api/v1 is written ~. A route that names a thing is also
# closed to other clinics and other patients.
ROUTES = {
    (method, path.replace("~", "/api/v1")): rule
    for file in sorted(Path(__file__).with_name("routes").glob("*.txt"))
    for rule, method, path in map(str.split, file.read_text().splitlines())
}
SECRET_NAME = "Confidential Name"


@pytest.fixture(scope="module")
def world(whole_stack):
    stack = whole_stack[0]
    ours, theirs = Clinic(stack), Clinic(stack)
    patient = ours.patient(SECRET_NAME)
    ours.admin.call(
        "PUT",
        f"/patients/{patient}/thresholds",
        json={"ahi_high": 0.01, "latency_min": 0.01, "latency_nights": 0},
    )
    night = ours.night(patient)
    alerts = wait_for("an alert", lambda: ours.admin.get(f"/patients/{patient}/alerts")["items"])
    own = ours.account("patient", patient)
    treatment = ours.admin.post(
        f"/patients/{patient}/treatments", kind="cpap", starts_on="2025-01-01"
    )
    ids = {
        "patient_id": patient,
        "night_id": night["id"],
        "alert_id": alerts[0]["id"],
        "device_id": ours.admin.get("/devices")["items"][0]["id"],
        "treatment_id": treatment["id"],
        "user_id": own.get("/auth/me")["id"],
        "webhook_id": ours.admin.post("/webhooks", url=WEBHOOK_ORIGIN)["id"],
        "date": "2025-01-11",
    }
    ids |= more_ids(ours, ids)
    insiders = {"patient": own, "clinician": ours.clinician, "admin": ours.admin}
    outsiders = [
        ("patient", ours.account("patient", ours.patient())),
        ("patient", theirs.account("patient", theirs.patient())),
        ("clinician", theirs.clinician),
        ("admin", theirs.admin),
    ]
    with stranger(stack) as http:
        yield ids, insiders, outsiders, http, stack.url
    ours.close()


def attempt(world, person, method, path):
    """The status, as for HTTP, and whatever came with it."""
    ids, _, _, http, url = world
    if method == "SOCKET":
        with connect(f"ws{url[4:]}{path}", proxy=None) as live:
            token = {"token": person.token} if person else {}
            live.send(json.dumps({**token, "patient_ids": [ids["patient_id"]], "after": 0}))
            try:
                return 200, live.recv(WAIT_S)
            except ConnectionClosed as closed:
                return closed.rcvd.code - 4000, ""
    headers = {"Authorization": f"Bearer {person.token}"} if person else {}
    response = http.request(method, url + path.format(**ids), headers=headers, json={})
    to_login = response.headers.get("location", "").startswith("/login")
    return 401 if to_login else response.status_code, response.text


def test_every_route_has_a_rule(stack):
    served = set()
    for route in iter_route_contexts(create_app(Context(stack.settings)).routes):
        if isinstance(route.original_route, Mount):
            served.add(("FILES", route.path))
        elif isinstance(route.original_route, APIWebSocketRoute):
            served.add(("SOCKET", route.path))
        else:
            served |= {(method, route.path) for method in route.methods - {"HEAD"}}
    assert served == set(ROUTES)


def test_the_documentation_says_who_may_call_each_route(world):
    words = {
        "public": "anybody",
        "anyone": "people who are signed in",
        "staff": "staff",
        **{role: f"{role}s" for role in ("patient", "clinician", "admin", "operator")},
    }
    said = {
        (method.upper(), path): operation["description"].splitlines()[-1]
        for path, methods in world[3].get("/openapi.json").json()["paths"].items()
        for method, operation in methods.items()
    }
    assert said == {route: f"For {words[ROUTES[route]]}." for route in said}


@pytest.mark.parametrize(
    ("method", "path"), [route for route, rule in ROUTES.items() if rule != "public"]
)
def test_a_route_lets_nobody_else_through(world, method, path):
    ids, insiders, outsiders, *_ = world
    allowed = ROLES[ROUTES[method, path]]
    assert attempt(world, None, method, path)[0] == 401
    for role, person in insiders.items():
        if role not in allowed:
            assert attempt(world, person, method, path)[0] == 403, role
        elif method in ("GET", "SOCKET"):
            # So the refusals below are not merely those of a wrong address.
            assert attempt(world, person, method, path)[0] in (200, 303), role
    names_a_thing = "{" in path or method == "SOCKET"
    for role, person in outsiders if names_a_thing or method == "GET" else ():
        status, body = attempt(world, person, method, path)
        if names_a_thing:
            assert status == 404 if role in allowed else status in (403, 404), role
        uuids = [each for each in map(str, ids.values()) if len(each) == 36]
        assert not any(secret in body for secret in (SECRET_NAME, *uuids))


def services():
    """Every public function outside routes and pages that takes a session and a caller."""
    for found in walk_packages(nightwave_api.__path__, "nightwave_api."):
        if found.name.endswith("routes") or found.name.split(".")[1] in ("access", "pages"):
            continue
        for name, function in getmembers(import_module(found.name), isfunction):
            if function.__module__ == found.name and not name.startswith("_"):
                types = {
                    key: each.annotation for key, each in signature(function).parameters.items()
                }
                if Caller in types.values() and Session in types.values():
                    yield f"{found.name}.{name}", function, types


def test_every_public_service_that_takes_a_caller_is_guarded():
    found = {name: hasattr(function, "audience") for name, function, _ in services()}
    assert found["nightwave_api.users.service.list_users"]
    assert " ".join(name for name, is_guarded in found.items() if not is_guarded) == ""


def test_services_refuse_wrong_roles_and_foreign_rows_when_called_directly(world, stack):
    ids, insiders, outsiders, *_ = world

    def refusal(service, caller, *arguments):
        try:
            service(db, caller, *arguments)
        except HTTPException as error:
            return error.status_code
        return None

    def as_caller(person):
        return Caller(db.get_one(User, person.get("/auth/me")["id"]), None, "GET /test")

    tried = set()
    with Session(stack.engine) as db:
        ours = [as_caller(person) for person in insiders.values()]
        theirs = [as_caller(person) for _, person in outsiders]
        tables = {
            f"{each.class_.__name__.lower()}_id": each.class_ for each in Base.registry.mappers
        }
        rows = {
            tables[key]: db.get_one(tables[key], ids[key]) for key in ids.keys() & tables.keys()
        }
        for name, service, types in services():
            for caller in ours:
                if not service.audience.includes(caller.user):
                    assert refusal(service, caller) == 403, name
            subjects = [rows[each] for each in types.values() if isclass(each) and each in rows]
            # One that looks a thing up by its id must do the checking itself.
            if len(types) == 3 and (key := list(types)[2]) in ids and key.endswith("_id"):
                subjects.append(UUID(str(ids[key])))
            for caller, subject in product(theirs, subjects):
                if service.audience.includes(caller.user):
                    assert refusal(service, caller, subject) == 404, name
                    tried.add(type(subject).__name__)
    assert tried >= {"Patient", "Night", "Device", "User", "Webhook", "UUID"}


def test_a_foreign_patient_cannot_be_named_in_a_body_or_a_filter(world):
    ids, _, outsiders, *_ = world
    admin, foreign = outsiders[-1][1], {"patient_id": ids["patient_id"]}
    device = admin.post("/devices", name="Theirs")["id"]
    account = {"email": new_email(), "name": "N", "password": PASSWORD, "role": "patient"}
    for path, body in (
        ("/devices", {"name": "D"}),
        (f"/devices/{device}/assignments", {}),
        ("/users", account),
    ):
        assert admin.request("POST", path, json=body | foreign).status_code == 404
    assert admin.get("/audit", **foreign)["total"] == 0


def test_the_operator_sees_into_no_other_clinic(world, running):
    assert attempt(world, running[1], "GET", "/api/v1/patients/{patient_id}")[0] == 404
    assert attempt(world, running[1], "GET", "/api/v1/clinics")[0] == 200


def test_the_audit_log_has_who_saw_and_who_changed(clinic):
    patient = clinic.patient()
    for _ in range(2):
        clinic.clinician.get(f"/patients/{patient}/trend")
    clinic.clinician.call("PATCH", f"/patients/{patient}", json={"sex": "other"})
    log = clinic.admin.get("/audit", patient_id=patient)["items"]
    assert [(event["user_name"], event["action"]) for event in log] == [
        ("Clinician", "PATCH /patients/{patient_id}"),
        ("Clinician", "GET /patients/{patient_id}/trend"),
        ("Admin", "POST /patients"),
    ]


def test_erasure_leaves_nothing_of_the_patient_and_all_of_the_next(clinic, db):
    erased, kept = clinic.patient("To Be Erased"), clinic.patient()
    device, old = clinic.device(erased), blocks_of(sleeping(200), EVENING, last=True)
    device.send(old)
    (night,) = clinic.nights(erased, 1)
    login = clinic.account("patient", erased)
    clinic.admin.post(f"/nights/{night['id']}/comments", text="About To Be Erased")
    clinic.admin.post(f"/devices/{device.id}/assignments", patient_id=kept)
    device.send(blocks_of(steady(20), clock.now() + timedelta(seconds=2), last=True))
    clinic.nights(kept, 1)

    clinic.admin.call("DELETE", f"/patients/{erased}")
    device.send(old[:3])
    assert (
        count_frames(db, db.scalar(select(Stream.id).where(Stream.device_id == device.id))) == 6000
    )
    assert login.request("GET", "/auth/me").status_code == 401
    traces = f"{erased}|{night['id']}|To Be Erased|{login.email}"
    holding = {
        name
        for name in Base.metadata.tables
        if db.scalar(
            text(f"SELECT count(*) FROM {name} AS row WHERE row::text ~ :traces"),
            {"traces": traces},
        )
    }
    assert holding - {"jobs"} == {"audit_events"}


def test_raw_signal_expires_and_the_report_stays(clinic, stack, db):
    patient = clinic.patient()
    # Older than any other test's signal.
    start = LONG_AGO + timedelta(days=1)
    night = clinic.night(patient, steady(30), start)
    days = (clock.now() - start).days - 1
    run_housekeeping(db, stack.settings.model_copy(update={"raw_retention_days": days}), "")
    db.commit()
    path = f"/nights/{night['id']}"
    assert clinic.admin.get(path)["signal_expired"]
    assert clinic.admin.get(f"{path}/waveform")["low"] == []
    assert len(clinic.admin.get(f"{path}/report")["stages"]) == 60
    assert clinic.admin.request("POST", f"{path}/analysis").status_code == 409


def test_every_response_carries_the_security_headers(world):
    *_, http, url = world
    for path in ("/login", "/api/v1/patients", "/no/such/page"):
        headers = http.get(url + path).headers
        assert "default-src 'self'" in headers["content-security-policy"]
        assert headers["cache-control"] == "no-store"

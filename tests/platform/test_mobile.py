"""What an app's developer relies on: a generated client, small answers, CORS and clear errors."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from tests.platform.support import PASSWORD, WAIT_S, stranger

LISTED, UNLISTED = "https://app.example.org", "https://elsewhere.example"
APP = """
import json, sys
from nightwave_client import AuthenticatedClient, Client
from nightwave_client.api.auth import (
    log_in_api_v1_auth_login_post as log_in,
    refresh_api_v1_auth_refresh_post as refresh,
    who_am_i_api_v1_auth_me_get as who_am_i,
)
from nightwave_client.api.nights import (
    get_report_api_v1_nights_night_id_report_get as get_report,
    list_nights_api_v1_patients_patient_id_nights_get as list_nights,
)
from nightwave_client.models import Refresh, SignIn

url, email, password = sys.argv[1:]
options = {"raise_on_unexpected_status": True, "httpx_args": {"trust_env": False}}
with Client(url, **options) as client:
    problem = log_in.sync(client=client, body=SignIn(email="nobody", password=password))
    tokens = log_in.sync(client=client, body=SignIn(email=email, password=password))
    tokens = refresh.sync(client=client, body=Refresh(tokens.refresh_token))
with AuthenticatedClient(url, tokens.access_token, **options) as client:
    me = who_am_i.sync(client=client)
    night = list_nights.sync(me.patient_id, client=client, limit=1).items[0]
    report = get_report.sync(night.id, client=client)
print(json.dumps([problem.errors[0].field, str(night.id), report.statistics.sol_min]))
"""


@pytest.fixture
def patient(clinic):
    patient = clinic.patient()
    clinic.reported(patient, [{"latency_min": 10}, {"latency_min": 25}])
    return patient


def last_night(clinic, patient):
    return clinic.admin.get(f"/patients/{patient}/nights")["items"][0]["id"]


def test_a_generated_client_gets_from_login_to_last_night(clinic, patient, tmp_path):
    # It needs an environment of its own, which scripts/install makes.
    folder = Path(sys.prefix, "client-generator", "bin")
    generator = shutil.which("openapi-python-client", path=folder)
    if generator is None:
        pytest.skip(f"needs openapi-python-client in {folder}")
    (tmp_path / "openapi.json").write_text(json.dumps(clinic.admin.get("/openapi.json")))
    # Its hooks only format the code.
    (tmp_path / "config.yaml").write_text("post_hooks: []")

    def run(*command):
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    options = "generate --path openapi.json --config config.yaml --meta none --fail-on-warning"
    run(generator, *options.split())
    login = clinic.account("patient", patient).email, PASSWORD
    seen = json.loads(run(folder / "python", "-c", APP, clinic.stack.url, *login))
    assert seen == ["email", last_night(clinic, patient), 25]


def test_reports_and_trends_are_sent_again_only_when_they_have_changed(clinic, patient):
    night, outsider = last_night(clinic, patient), clinic.account("patient", clinic.patient())
    tags = {}
    for path in (f"/nights/{night}/report", f"/patients/{patient}/trend"):
        first = clinic.admin.request("GET", path)
        assert first.headers["cache-control"] == "private, no-cache"
        tags[path] = {"If-None-Match": f'"another", {first.headers["etag"]}'}
        again = clinic.admin.request("GET", path, headers=tags[path])
        assert (again.status_code, again.content) == (304, b"")
        assert outsider.request("GET", path, headers=tags[path]).status_code == 404
    awake = {"first_epoch": 200, "last_epoch": 260, "stage": "wake"}
    clinic.clinician.post(f"/nights/{night}/corrections", revision=1, stages=[awake])
    for path, tag in tags.items():
        assert clinic.admin.request("GET", path, headers=tag).status_code == 200


def test_answers_are_compressed_on_request_and_a_browser_keeps_none(clinic, patient, stack):
    path = f"/nights/{last_night(clinic, patient)}/report"
    plain, packed = (
        clinic.admin.request("GET", path, headers={"Accept-Encoding": encoding})
        for encoding in ("identity", "gzip")
    )
    assert plain.content == packed.content
    assert packed.num_bytes_downloaded < plain.num_bytes_downloaded / 5
    with stranger(stack) as browser:
        browser.post("/auth/cookie", json={"email": clinic.admin.email, "password": PASSWORD})
        assert browser.get(path).headers["cache-control"] == "no-store"
        assert "content-encoding" not in browser.get(f"{stack.url}/worklist").headers


def test_only_listed_origins_may_call_and_never_with_the_cookie(clinic, stack):
    login = {"email": clinic.admin.email, "password": PASSWORD}
    preflight = {
        "Access-Control-Request-Method": "PATCH",
        "Access-Control-Request-Headers": "authorization,content-type,if-none-match",
    }
    with stranger(stack) as http:
        for origin, status, allowed in ((LISTED, 200, LISTED), (UNLISTED, 403, None)):
            for answer in (
                http.options("/clinic", headers={"Origin": origin, **preflight}),
                http.get("/clinic", headers={"Origin": origin}),
                signed_in := http.post("/auth/login", json=login, headers={"Origin": origin}),
            ):
                assert answer.headers.get("access-control-allow-origin") == allowed
                assert "access-control-allow-credentials" not in answer.headers
            assert signed_in.status_code == status
        assert http.post("/auth/cookie", json=login, headers={"Origin": LISTED}).status_code == 403
        cookie = (
            f"nightwave_login={http.post('/auth/cookie', json=login).cookies['nightwave_login']}"
        )

    def watch(origin, **hello):
        options = {"origin": origin, "additional_headers": {"Cookie": cookie}, "proxy": None}
        with connect(clinic.admin.live_url, **options) as live:
            live.send(json.dumps(hello))
            return json.loads(live.recv(WAIT_S))["type"]

    assert watch(LISTED, token=clinic.admin.token) == "epochs"
    with pytest.raises(ConnectionClosed):
        watch(LISTED)
    with pytest.raises(InvalidStatus):
        watch(UNLISTED, token=clinic.admin.token)


def test_each_refused_field_is_named_in_plain_words(clinic, running, stack):
    admin = {"email": "nobody", "name": " ", "password": "short", "colour": "blue"}
    body = {"time_zone": "Mars/Olympus", "admin": admin}
    # This signs the operator in again if their token has expired.
    running[1].get("/auth/me")
    with stranger(stack) as http:
        operator = {"Authorization": f"Bearer {running[1].token}"}
        problem = http.post("/clinics", json=body, headers=operator).json()
    assert problem["title"] == "Invalid Input"
    assert {each["field"]: each["message"] for each in problem["errors"]} == {
        "name": "is required",
        "time_zone": "must be an IANA time zone, such as Europe/Berlin",
        "admin.email": "must be an email address",
        "admin.name": "must not be empty",
        "admin.password": "must have at least 10 characters",
        "admin.colour": "is not a known field",
    }
    query = clinic.admin.request("GET", "/users", params={"limit": 0}).json()
    assert query["detail"] == "limit: must be greater than or equal to 1"

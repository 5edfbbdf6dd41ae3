"""Alerts, webhooks, trends and CBT-I, on nights with reports of known content."""

import base64
import hmac
import json
import queue
import threading
from datetime import UTC, datetime, time, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from nightwave import clock
from nightwave_inference.alerts import enqueue_silence_alerts
from tests.platform.support import (
    PASSWORD,
    WAIT_S,
    WEBHOOK_ORIGIN,
    WEBHOOK_SOCKET,
    Person,
    blocks_of,
    new_email,
    steady,
    stranger,
)
from tests.platform.waiting import wait_for


def open_alerts(clinic, patient, *concerns):
    def look():
        alerts = clinic.admin.get(f"/patients/{patient}/alerts")["items"]
        found = {alert["concern"]: alert for alert in alerts if not alert["resolved_at"]}
        return set(found) == set(concerns) and [found]

    return wait_for(f"alerts {concerns}", look, WAIT_S)[0]


@pytest.fixture
def receiver():
    """Answers each webhook with the next of `statuses`, and then with 200."""
    received, statuses = queue.Queue(), []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["content-length"]))
            ours = self.path == "/alerts"
            self.send_response(statuses.pop(0) if ours and statuses else 200)
            self.send_header("Location", "/elsewhere")
            self.end_headers()
            if self.path != "/":
                received.put((self.path, self.headers, body))

    server = HTTPServer(WEBHOOK_SOCKET.getsockname(), Handler, bind_and_activate=False)
    server.socket.close()
    server.socket = WEBHOOK_SOCKET
    threading.Thread(target=server.serve_forever).start()
    yield received, statuses
    server.shutdown()


def test_the_worklist_puts_first_who_needs_attention_and_says_why(clinic):
    well, sleepless, apneic = (
        clinic.patient(name) for name in ("A well", "B sleepless", "C apneic")
    )
    clinic.reported(well, [{}] * 3)
    clinic.reported(sleepless, [{"latency_min": 45}] * 3 + [{}])
    clinic.reported(apneic, [{"ahi": 40}] * 3)
    open_alerts(clinic, sleepless, "insomnia")
    alert = open_alerts(clinic, apneic, "high_ahi")["high_ahi"]

    def worklist():
        entries = clinic.clinician.get("/worklist")["items"]
        return [
            (each["patient"]["id"], [alert["reason"] for alert in each["alerts"]])
            for each in entries
        ]

    assert worklist() == [
        (apneic, ["AHI 40 over 3 nights (severe)"]),
        (sleepless, ["Over 30 min to fall asleep on 3 of 4 nights in a week"]),
        (well, []),
    ]
    clinic.clinician.post(f"/alerts/{alert['id']}/acknowledgement")
    assert [patient for patient, _ in worklist()] == [sleepless, apneic, well]
    assert (
        "clinician"
        in clinic.account("patient", apneic).get(f"/patients/{apneic}/advice")["messages"][0]
    )


def test_an_alert_is_raised_once_and_follows_the_thresholds(clinic):
    patient = clinic.patient()
    clinic.reported(patient, [{"ahi": 20}] * 3, last_days_ago=1)
    first = open_alerts(clinic, patient, "high_ahi")["high_ahi"]
    clinic.reported(patient, [{"ahi": 24}])
    wait_for(
        "the new night",
        lambda: "4 nights" in open_alerts(clinic, patient, "high_ahi")["high_ahi"]["reason"],
    )
    assert [alert["id"] for alert in clinic.admin.get(f"/patients/{patient}/alerts")["items"]] == [
        first["id"]
    ]

    clinic.admin.call("PUT", "/clinic/thresholds", json={"ahi_high": 25})
    open_alerts(clinic, patient)
    clinic.clinician.call("PUT", f"/patients/{patient}/thresholds", json={"ahi_high": 10})
    assert open_alerts(clinic, patient, "high_ahi")["high_ahi"]["id"] != first["id"]


def test_a_silent_device_is_noticed_until_it_speaks(clinic, db):
    patient = clinic.patient()
    device = clinic.device(patient, since=clock.now() - timedelta(days=3))
    enqueue_silence_alerts(db)
    assert "3 days" in open_alerts(clinic, patient, "silent_device")["silent_device"]["reason"]
    device.send(blocks_of(steady(1), clock.now()))
    enqueue_silence_alerts(db)
    open_alerts(clinic, patient)


def test_a_webhook_is_signed_retried_and_follows_no_redirect(clinic, receiver):
    received, statuses = receiver
    statuses += [500, 307]
    webhook = clinic.admin.post("/webhooks", url=f"{WEBHOOK_ORIGIN}/alerts")
    patient = clinic.patient("Not For Webhooks")
    clinic.reported(patient, [{"ahi": 40}])
    wait_for("three attempts", lambda: received.qsize() >= 3)
    calls = [received.get() for _ in range(3)]
    assert len({(path, headers["webhook-id"]) for path, headers, _ in calls}) == 1

    _, headers, body = calls[-1]
    key = base64.b64decode(webhook["secret"].removeprefix("whsec_"))
    signed = f"{headers['webhook-id']}.{headers['webhook-timestamp']}.".encode() + body
    assert (
        headers["webhook-signature"]
        == "v1," + base64.b64encode(hmac.digest(key, signed, "sha256")).decode()
    )
    assert json.loads(body)["data"]["patient_id"] == patient
    assert b"Not For Webhooks" not in body
    deliveries = f"/webhooks/{webhook['id']}/deliveries"
    wait_for("delivery", lambda: clinic.admin.get(deliveries)["items"][0]["status"] == "delivered")


def test_a_webhook_to_an_origin_that_the_operator_did_not_list_is_refused(clinic):
    for url in (
        WEBHOOK_ORIGIN.replace("http", "https"),
        f"{WEBHOOK_ORIGIN}@receiver.invalid/",
        WEBHOOK_ORIGIN.replace("//", "//user:secret@"),
        "http://receiver.invalid",
        "not a url",
    ):
        assert clinic.admin.request("POST", "/webhooks", json={"url": url}).status_code == 422


def test_trend_raster_and_the_comparison_around_a_treatment(clinic):
    patient = clinic.patient()
    before, after = [{"ahi": ahi} for ahi in (38, 42, 40, 44)], [{"ahi": ahi} for ahi in (2, 4, 3)]
    clinic.reported(patient, [*before, *after, {"ahi": 3, "unscored_min": 240}])
    today = clock.now().date()
    treatment = clinic.clinician.post(
        f"/patients/{patient}/treatments", kind="cpap", starts_on=str(today - timedelta(days=4))
    )
    change = clinic.clinician.get(f"/treatments/{treatment['id']}/comparison")["measures"]["ahi"]
    assert (change["before"]["value"], change["after"]["value"]) == pytest.approx((41, 3), abs=0.2)
    assert change["difference"]["low"] < -38 < change["difference"]["high"] < -30

    trend = clinic.clinician.get(f"/patients/{patient}/trend", days=4)
    assert (len(trend["nights"]), trend["left_out"]) == (4, [str(today)])
    assert trend["recent_ahi"]["low"] < 3 < trend["recent_ahi"]["high"]
    assert trend["falling_asleep"] == {"usual": "23:10:00", "spread_min": 0}
    (night,) = clinic.clinician.get(
        f"/patients/{patient}/raster", days=1, until=str(today - timedelta(days=1))
    )["nights"]
    midnight = datetime.combine(today - timedelta(days=1), time(), UTC)
    assert [list(map(datetime.fromisoformat, period)) for period in night["asleep"]] == [
        [midnight - timedelta(minutes=50), midnight + timedelta(hours=7)]
    ]


def test_a_bed_window_is_followed_and_its_weekly_change_needs_approval(clinic):
    patient = clinic.patient()
    path, today = f"/patients/{patient}/bed-window", clock.now().date()
    me = clinic.account("patient", patient)
    clinic.reported(patient, [{"to_bed_h": -2}] + [{}] * 6)
    times = {"bedtime": "23:00", "rise_time": "07:00"}
    assert (
        clinic.clinician.request("PUT", path, json=times | {"bedtime": "03:00"}).status_code == 422
    )
    therapy = clinic.clinician.call(
        "PUT", path, json=times | {"starts_on": str(today - timedelta(days=7))}
    )
    assert [night["adherence"]["kept"] for night in therapy["nights"]] == [False] + [True] * 6

    offer = clinic.clinician.get(f"{path}/suggestion")["suggestion"]
    assert (offer["bedtime"], offer["source"]) == ("22:45:00", "sensor")
    for back in range(5):
        entry = times | {"latency_min": 90, "awake_min": 60, "rating": 2}
        me.call("PUT", f"/patients/{patient}/diary/{today - timedelta(days=back)}", json=entry)
    assert (
        clinic.clinician.request(
            "POST", f"{path}/approval", json=times | {"bedtime": "22:45"}
        ).status_code
        == 409
    )
    assert me.get(path)["current"]["bedtime"] == "23:00:00"

    clinic.clinician.post(f"{path}/approval", **times | {"bedtime": "23:15"})
    assert me.get(path)["current"]["bedtime"] == "23:15:00"
    assert "due on" in clinic.clinician.get(f"{path}/suggestion")["why_none"]


def test_an_invitation_works_once_however_it_is_typed(clinic, stack):
    patient, email = clinic.patient(), new_email()
    code = clinic.clinician.post(f"/patients/{patient}/invitation")["code"]
    with stranger(stack) as http:

        def join(code, email):
            return http.post(
                "/auth/join", json={"code": code, "email": email, "password": PASSWORD}
            ).status_code

        assert join(code, clinic.admin.email) == 409
        assert join(code.lower().replace("-", " "), email) == 201
        assert join(code, new_email()) == 404
    assert Person(stack, email).get("/auth/me")["patient_id"] == patient

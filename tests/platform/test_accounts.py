"""Nobody becomes somebody else unnoticed: links, resets, second factors, guessing and the audit."""

import json
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
from sqlalchemy import func, insert, select, update
from websockets.exceptions import ConnectionClosed

from nightwave_api.audit.words import describe
from nightwave_api.auth.signatures import signature_caveat
from nightwave_api.auth.throttle import Source
from nightwave_api.users.service import account_for, reset_password, reset_totp
from nightwave_cli.client import Client
from nightwave_platform.store.tables import AuditEvent, LoginAttempt, PasswordLink, User
from tests.platform.accounts import OWN_PASSWORD, audit_of, enrol, id_of, log_in, next_code
from tests.platform.mailbox import MAILBOX
from tests.platform.support import PASSWORD, WAIT_S, WEBHOOK_ORIGIN, new_email, stranger

NOT_OWN = "Signed before the account's owner had chosen their own password."


@pytest.fixture
def http(stack):
    with stranger(stack) as client:
        yield client


def use_link(http, link, password=OWN_PASSWORD, **options):
    body = {"token": link.partition("#")[2], "password": password}
    return http.post("/auth/password-link/password", json=body, **options)


def caveat(db, user_id):
    return signature_caveat(db.get_one(User, user_id, populate_existing=True))


def invite(clinic, **more):
    email = new_email()
    return email, clinic.admin.post(
        "/users/invitations", email=email, name="New", role="clinician", **more
    )


def test_a_colleague_chooses_their_password_through_a_link_that_works_once(clinic, http, db):
    email, made = invite(clinic)
    assert log_in(http, email).status_code == 401
    assert use_link(http, made["link"], "Password123!").json()["errors"][0]["field"] == "password"
    assert use_link(http, made["link"]).status_code == 204
    assert use_link(http, made["link"], PASSWORD).status_code == 404
    assert log_in(http, email, OWN_PASSWORD).status_code == 200
    assert caveat(db, made["user_id"]) is None
    assert audit_of(clinic, user_id=made["user_id"]) == [
        f"Made an account with the role clinician for {email}",
        "Made a password link, and was shown it",
        "Failed to sign in: wrong password",
        "Chose a password through a link that an admin was shown",
        "Signed in with a password",
    ]


def test_a_link_dies_when_replaced_expired_or_disabled(clinic, http, db):
    _, first = invite(clinic)
    user = f"/users/{first['user_id']}"
    second = clinic.admin.post(f"{user}/password-link")
    assert use_link(http, first["link"]).status_code == 404
    own = PasswordLink.user_id == first["user_id"]
    db.execute(update(PasswordLink).where(own).values(expires_at=func.now()))
    assert use_link(http, second["link"]).status_code == 404
    third = clinic.admin.post(f"{user}/password-link")
    for disabled in (True, False):
        clinic.admin.call("PATCH", user, json={"disabled": disabled})
    assert use_link(http, third["link"]).status_code == 404


def test_an_admin_who_takes_over_an_account_shows_on_its_signatures(clinic, http, db):
    email, user_id = clinic.clinician.email, id_of(clinic.clinician)
    assert caveat(db, user_id) == NOT_OWN
    same = {"current_password": PASSWORD, "new_password": PASSWORD}
    assert clinic.clinician.request("POST", "/auth/password", json=same).status_code == 422
    clinic.clinician.post("/auth/password", **same | {"new_password": OWN_PASSWORD})
    assert caveat(db, user_id) is None

    known = clinic.admin.post(f"/users/{user_id}/password-reset")["password"]
    assert clinic.clinician.request("GET", "/auth/me").status_code == 401
    assert caveat(db, user_id) == NOT_OWN
    impostor = Client(clinic.stack.url, email, known)
    impostor.post("/auth/password", current_password=known, new_password=PASSWORD)
    assert caveat(db, user_id).startswith("An admin reset the access to this account on")
    assert audit_of(clinic, user_id=user_id)[-3:] == [
        "Reset a password, and was shown the new one",
        "Signed in with a password that they did not choose",
        "Chose their own password",
    ]

    http.post("/auth/forgotten-password", json={"email": email})
    use_link(http, MAILBOX.link(email))
    assert caveat(db, user_id) is None


def test_a_link_that_an_admin_could_open_shows_on_signatures(clinic, http, db):
    user_id = id_of(clinic.clinician)
    link = clinic.admin.post(f"/users/{user_id}/password-link")["link"]
    use_link(http, link, headers={"Authorization": f"Bearer {clinic.admin.token}"})
    assert caveat(db, user_id) == NOT_OWN
    assert audit_of(clinic)[-1].endswith("while signed in as that admin")

    use_link(http, clinic.admin.post(f"/users/{user_id}/password-link")["link"])
    assert caveat(db, user_id).startswith("An admin reset")
    long_ago = func.now() - timedelta(days=91)
    db.execute(update(User).where(User.id == user_id).values(reset_by_admin_at=long_ago))
    assert caveat(db, user_id) is None


def test_an_admin_can_change_neither_an_address_nor_their_own_role(clinic):
    def change(person, **body):
        return clinic.admin.request("PATCH", f"/users/{id_of(person)}", json=body).status_code

    assert change(clinic.clinician, email=new_email()) == 422
    assert change(clinic.admin, role="clinician") == 409
    assert change(clinic.account("patient", clinic.patient()), role="clinician") == 409


def test_common_passwords_are_refused_wherever_one_is_set(clinic, http):
    def refused(response):
        return response.status_code == 422 and "too common" in response.json()["detail"]

    for common in ("password1234", "qwertyuiop", "Summer2026!", "a" * 200, clinic.admin.email):
        change = {"current_password": PASSWORD, "new_password": common}
        assert refused(clinic.admin.request("POST", "/auth/password", json=change)), common
    code = clinic.admin.post(f"/patients/{clinic.patient()}/invitation")["code"]
    joining = {"code": code, "email": new_email(), "password": "iloveyou123"}
    assert refused(http.post("/auth/join", json=joining))
    assert http.post("/auth/join", json=joining | {"password": PASSWORD}).json()["has_own_password"]
    new = {"email": new_email(), "name": "N", "role": "clinician", "password": "P@ssw0rd1234"}
    assert refused(clinic.admin.request("POST", "/users", json=new))


def test_a_second_factor_is_asked_for_and_no_code_works_twice(clinic, http):
    email, before = clinic.clinician.email, log_in(http, clinic.clinician.email).json()
    app, recovery_codes = enrol(clinic.clinician)
    assert http.post("/auth/refresh", json={"refresh_token": before["refresh_token"]}).is_error
    for route in ("login", "cookie"):
        asked = log_in(http, email, route=route)
        assert (asked.status_code, asked.json()["code"]) == (401, "code_required")
    code = next_code(app)
    assert log_in(http, email, "wrong", code=code).json()["code"] is None
    with ThreadPoolExecutor(2) as pool:
        statuses = pool.map(lambda _: log_in(http, email, code=code).status_code, range(2))
    assert sorted(statuses) == [200, 401]
    typed = recovery_codes[0].lower().replace("-", " ")
    assert [log_in(http, email, code=typed).status_code for _ in range(2)] == [200, 401]

    proof = {"password": PASSWORD, "code": recovery_codes[1]}
    renewed = clinic.clinician.post("/auth/totp/recovery-codes", **proof)["recovery_codes"]
    assert log_in(http, email, code=recovery_codes[2]).status_code == 401
    clinic.clinician.post("/auth/totp/removal", password=PASSWORD, code=renewed[0])
    assert log_in(http, email).status_code == 200


def test_codes_cannot_be_guessed_from_many_addresses(clinic, http):
    enrol(clinic.clinician)
    tries = [
        log_in(http, clinic.clinician.email, code="wrong", address=f"192.0.2.{at}").status_code
        for at in range(6)
    ]
    assert tries == [401] * 5 + [429]


def test_a_new_password_leaves_the_second_factor_and_its_removal_leaves_a_trace(clinic, http, db):
    email, user_id = clinic.clinician.email, id_of(clinic.clinician)
    enrol(clinic.clinician)
    clinic.admin.post(f"/users/{user_id}/password-link", by_mail=True)
    use_link(http, MAILBOX.link(email))
    assert log_in(http, email, OWN_PASSWORD).json()["code"] == "code_required"
    assert caveat(db, user_id) is None
    clinic.admin.call("DELETE", f"/users/{user_id}/totp")
    assert audit_of(clinic)[-1] == "Removed an account's two-step sign-in"
    assert caveat(db, user_id).startswith("An admin reset")
    assert log_in(http, email, OWN_PASSWORD).status_code == 200


def test_a_clinic_can_require_a_second_factor_of_staff(clinic, http):
    staff, patient = clinic.clinician, clinic.account("patient", clinic.patient())
    require = {"method": "PATCH", "path": "/clinic", "json": {"requires_totp": True}}
    assert clinic.admin.request(**require).status_code == 409
    enrol(clinic.admin)
    with staff.watch() as live:
        live.recv(WAIT_S)
        clinic.admin.call(**require)
        with pytest.raises(ConnectionClosed) as closed:
            for _ in range(5):
                live.recv(WAIT_S)
    assert closed.value.rcvd.code == 4403
    refusal = staff.request("GET", "/patients")
    assert (refusal.status_code, refusal.json()["code"]) == (403, "totp_required")
    assert staff.request("GET", f"{clinic.stack.url}/worklist").headers["location"] == "/account"
    assert patient.get("/patients")["total"] == 1
    enrol(staff)
    assert staff.get("/patients")["total"] == 1
    with staff.watch() as live:
        assert json.loads(live.recv(WAIT_S))["type"] == "epochs"


def test_the_command_line_lets_a_lone_admin_back_in_and_leaves_a_trace(clinic, http, db):
    enrol(clinic.clinician)
    email = clinic.clinician.email
    reset_totp(db, account_for(db, email))
    password = reset_password(db, account_for(db, email))
    db.commit()
    assert log_in(http, email, password).status_code == 200
    assert sum("the server's command line" in words for words in audit_of(clinic)) == 2


def test_a_guesser_is_slowed_and_locks_nobody_out(clinic, http, stack, db):
    victim, office = clinic.clinician.email, "198.51.100.1"

    def status(email, password=PASSWORD, address=office, client=http, **more):
        return log_in(client, email, password, address=address, **more).status_code

    with stranger(stack) as own_browser:
        assert status(victim, client=own_browser, route="cookie") == 200
        with ThreadPoolExecutor(4) as pool:
            guesses = list(pool.map(lambda at: status(victim, f"guess {at}"), range(12)))
        assert sorted(guesses) == [401] * 10 + [429] * 2
        assert status(clinic.admin.email) == 200
        assert status(victim, address="198.51.100.2") == 200
        assert status(victim, client=own_browser, route="cookie") == 200
    # Neither of the victim's own logins has let the guesser off.
    assert 0 < int(log_in(http, victim, address=office).headers["Retry-After"]) <= 60

    earlier = update(LoginAttempt).where(LoginAttempt.address == office)
    db.execute(earlier.values(at=LoginAttempt.at - timedelta(seconds=60)))
    assert status(victim, "one more") == 401
    assert 60 < int(log_in(http, victim, address=office).headers["Retry-After"]) <= 120
    password = clinic.admin.post(f"/users/{id_of(clinic.clinician)}/password-reset")["password"]
    assert status(victim, password) == 200


@pytest.mark.parametrize("spread_over", ["accounts", "addresses"])
def test_a_guesser_who_spreads_out_gets_fewer_tries(clinic, http, db, spread_over):
    email, address = clinic.admin.email, f"203.0.113.{len(spread_over)}"
    assert log_in(http, email, "guess", address=address).status_code == 401
    account = db.scalar(select(LoginAttempt.account_hash).where(LoginAttempt.address == address))
    others = [
        {"account_hash": bytes([at]), "address": address}
        if spread_over == "accounts"
        else {"account_hash": account, "address": f"192.0.2.{100 + at}"}
        for at in range(100)
    ]
    db.execute(insert(LoginAttempt), others)
    assert [log_in(http, email, "x", address=address).status_code for _ in range(2)] == [401, 429]
    assert log_in(http, email, address="203.0.113.200").status_code == 200
    assert log_in(http, clinic.clinician.email, address=address).status_code == 200


def test_one_ipv6_subscriber_is_one_source():
    assert Source.at("2001:db8::1") == Source.at("2001:db8::ffff:2") != Source.at("2001:db8:0:1::1")
    assert Source.at("::ffff:192.0.2.1") == Source.at("192.0.2.1") != Source.at("::ffff:192.0.2.2")


def test_accounts_roles_and_settings_are_audited_in_words(clinic):
    admin, user = clinic.admin, f"/users/{id_of(clinic.clinician)}"
    admin.call("PATCH", user, json={"name": "Renamed", "role": "admin", "disabled": True})
    admin.call("PATCH", "/clinic", json={"name": "Test clinic", "time_zone": "Asia/Tokyo"})
    webhook = admin.post("/webhooks", url=f"{WEBHOOK_ORIGIN}/a-secret-path")
    admin.call("DELETE", f"/webhooks/{webhook['id']}")
    admin.call("PUT", "/clinic/thresholds", json={"ahi_high": 20})
    clinic.patient()
    host = WEBHOOK_ORIGIN.removeprefix("http://")
    *words, thresholds = audit_of(clinic, topic="accounts")
    assert words == [
        "Was made the clinic's first admin by the operator, who set the password",
        "Signed in with a password that they did not choose",
        "Made an account with the role clinician, and set its password",
        "Signed in with a password that they did not choose",
        "Renamed an account from Clinician to Renamed",
        "Changed a role from clinician to admin",
        "Disabled an account",
        "Changed the clinic's time zone from UTC to Asia/Tokyo",
        f"Added a webhook that sends alerts to {host}",
        f"Removed a webhook that sent alerts to {host}",
    ]
    assert "thresholds" in thresholds and "20" in thresholds
    assert audit_of(clinic, topic="patients") == ["Enrolled the patient"]


def test_an_entry_of_the_release_shows_in_words_and_a_worded_one_is_not_doubled(clinic, db):
    patient, action = clinic.patient(), "POST /nights/{night_id}/signature"
    old = {"clinic_id": clinic.id, "user_id": id_of(clinic.admin), "patient_id": patient}
    db.execute(insert(AuditEvent).values(**old, action=action))
    clinic.admin.post(f"/patients/{patient}/invitation")
    assert audit_of(clinic, patient_id=patient)[1:] == ["Signed a report", "Made an invitation"]
    assert clinic.admin.get("/audit")["items"][1]["action"] == action
    assert describe("DELETE /patients/{patient_id}/new-things/{id}") == "Removed the new things"

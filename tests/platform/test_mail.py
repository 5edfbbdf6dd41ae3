"""Mail goes from a job through a real SMTP server, and holds no health data."""

import ssl
import subprocess
from datetime import UTC, datetime, timedelta

import pytest
from aiosmtpd.smtp import AuthResult
from pydantic import SecretStr
from sqlalchemy import func, select

from nightwave.errors import NightwaveError
from nightwave_inference.mail import enqueue_digests, send_queued_mail
from nightwave_platform.mail import Mail, check_mail_settings, send_mail
from nightwave_platform.settings import Settings
from nightwave_platform.store.tables import PasswordLink, User
from tests.platform.accounts import OWN_PASSWORD, id_of
from tests.platform.mailbox import MAILBOX, Mailbox
from tests.platform.support import AWKWARD_NAME, new_email, stranger
from tests.platform.waiting import wait_for

MAIL = Mail("to@example.org", "Subject", "Text\n")


def mail_settings(url, **more):
    given = {"smtp_url": SecretStr(url), "mail_from": "nightwave@example.org"}
    return Settings.model_construct(**given | more)


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    """A certificate for loopback, and a server's TLS context with it."""
    folder = tmp_path_factory.mktemp("smtp")
    command = (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -keyout key.pem "
        "-out cert.pem -subj /CN=localhost -addext subjectAltName=IP:127.0.0.1"
    )
    subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.load_cert_chain(folder / "cert.pem", folder / "key.pem")
    return folder / "cert.pem", context


def test_a_mailed_invitation_names_no_patient_and_its_link_works(clinic, stack):
    clinic.admin.call("PATCH", "/clinic", json={"name": AWKWARD_NAME})
    patient, email = clinic.patient("Confidential Name", birth_date="1970-05-04"), new_email()
    made = clinic.admin.post(f"/patients/{patient}/invitation", email=email)
    mail = MAILBOX.wait(email)
    assert MAILBOX.link(email) == made["link"] == f"{stack.url}/join#{made['code']}"
    assert AWKWARD_NAME in mail.get_content()
    whole = f"{mail.items()} {mail.get_content()}"
    assert not any(secret in whole for secret in ("Confidential", "1970-05", patient))
    with stranger(stack) as http:
        joining = {"code": made["code"], "email": email, "password": OWN_PASSWORD}
        assert http.post("/auth/join", json=joining).json()["patient_id"] == patient


def test_a_forgotten_password_reveals_no_account_and_floods_no_mailbox(clinic, stack, db):
    email, unknown = clinic.clinician.email, new_email()
    with stranger(stack) as http:
        answers = [
            http.post(
                "/auth/forgotten-password", json={"email": each}, headers={"Host": "a.invalid"}
            )
            for each in [unknown, *[email] * 5]
        ]
    assert {(each.status_code, each.text) for each in answers} == {(204, "")}
    assert MAILBOX.link(email, 3).startswith(f"{stack.url}/password#")
    # The login and the password stay until a link is used.
    own = PasswordLink.user_id == id_of(clinic.clinician)
    assert db.scalar(select(func.count()).where(own)) == 3
    assert MAILBOX.received(unknown) == []


def test_the_admin_sees_that_a_link_could_not_be_mailed(clinic, stack):
    MAILBOX.unknown.add(email := new_email())
    new = {"email": email, "name": "Mistyped", "role": "clinician", "by_mail": True}
    assert clinic.admin.post("/users/invitations", **new)["link"] is None
    wait_for(
        "the refusal",
        lambda: "refused the address" in clinic.admin.request("GET", f"{stack.url}/users").text,
    )


def test_the_digest_comes_once_each_morning_with_counts_alone(clinic, stack, db):
    clinic.admin.call("PATCH", "/clinic", json={"time_zone": "Asia/Tokyo"})
    patient = clinic.patient("Confidential Name")
    clinic.reported(patient, [{"latency_min": 90}] * 7)
    wait_for("the alert", lambda: clinic.admin.get(f"/patients/{patient}/alerts")["total"])
    user = db.get_one(User, id_of(clinic.clinician))

    seven_in_tokyo = datetime(2025, 1, 9, 22, tzinfo=UTC)
    assert [
        user.id in enqueue_digests(db, stack.settings, seven_in_tokyo + timedelta(minutes=minutes))
        for minutes in (-1, 0, 10)
    ] == [False, True, False]
    text = MAILBOX.wait(user.email).get_content()
    assert "New alerts: 1" in text and f"{stack.url}/worklist" in text
    assert not any(secret in text for secret in ("Confidential", "asleep", patient))

    clinic.clinician.call("PATCH", "/auth/me", json={"wants_digest": False})
    mailbox = Mailbox()
    with mailbox.serving() as url:
        db.expire_all()
        send_queued_mail(db, mail_settings(url), f"digest:{user.id}")
    assert mailbox.envelopes == MAILBOX.received(clinic.admin.email) == []


@pytest.mark.filterwarnings("ignore:Session.login_data is deprecated")
def test_starttls_comes_before_the_login_and_the_certificate_is_checked(certificate):
    ca_file, context = certificate
    mailbox, logins = Mailbox(), []

    def authenticator(server, session, envelope, mechanism, login):
        logins.append((login.login, login.password, session.ssl is not None))
        return AuthResult(success=True)

    with mailbox.serving("smtp+starttls", tls_context=context, authenticator=authenticator) as url:
        url = url.replace("//", "//me%40clinic:p%2Fw@")
        with pytest.raises(NightwaveError, match="CERTIFICATE_VERIFY_FAILED"):
            send_mail(mail_settings(url), MAIL)
        send_mail(mail_settings(url, smtp_ca_file=ca_file), MAIL)
    assert logins == [(b"me@clinic", b"p/w", True)]
    assert len(mailbox.received(MAIL.to)) == 1


def test_tls_from_the_start_works_and_missing_starttls_is_not_passed_over(certificate):
    ca_file, context = certificate
    mailbox = Mailbox()
    with mailbox.serving("smtps", ssl=context) as url:
        send_mail(mail_settings(url, smtp_ca_file=ca_file), MAIL)
    with mailbox.serving("smtp+starttls") as url, pytest.raises(NightwaveError, match="STARTTLS"):
        send_mail(mail_settings(url), MAIL)
    assert len(mailbox.envelopes) == 1


def test_an_odd_address_is_one_recipient():
    mailbox = Mailbox()
    with mailbox.serving() as url:
        for to in ("a,b@example.org", "o'neil+x@bücher.example"):
            send_mail(mail_settings(url), Mail(to, "Subject", "Text"))
        with pytest.raises(NightwaveError, match="domain"):
            send_mail(mail_settings(url), Mail("a@example.org>,<b", "Subject", "Text"))
    recipients = [each.rcpt_tos for each in mailbox.envelopes]
    assert recipients == [['"a,b"@example.org'], ["o'neil+x@xn--bcher-kva.example"]]


@pytest.mark.parametrize(
    ("url", "more", "cause"),
    [
        ("127.0.0.1:25", {}, "SMTP_URL"),
        ("smtp://me:hunter2@127.0.0.1:port", {}, "SMTP_URL"),
        ("smtp://127.0.0.1", {"mail_from": None}, "MAIL_FROM"),
        ("smtp://127.0.0.1", {"host": "0.0.0.0"}, "PUBLIC_URL"),
    ],
)
def test_settings_that_cannot_work_are_named_without_the_login(url, more, cause):
    with pytest.raises(NightwaveError, match=cause) as refusal:
        check_mail_settings(mail_settings(url, **more))
    assert "hunter2" not in str(refusal.value)

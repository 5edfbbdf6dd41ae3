"""Asking for a mail, and handing one to the operator's SMTP server."""

import smtplib
import ssl
from dataclasses import dataclass, field
from email.headerregistry import Address
from email.message import EmailMessage
from email.utils import formatdate, make_msgid, parseaddr
from enum import StrEnum
from urllib.parse import unquote, urlsplit
from uuid import UUID

from sqlalchemy.orm import Session

from nightwave.errors import NightwaveError
from nightwave_platform.settings import Settings
from nightwave_platform.store.jobs import JobKind, enqueue

_PORTS = {"smtp": 25, "smtp+starttls": 587, "smtps": 465}
_TIMEOUT_S = 10


class MailKind(StrEnum):
    """What a mail is about. Its job's subject is this, a colon, and the id of that row."""

    PASSWORD_LINK = "password"
    INVITATION = "invitation"
    DIGEST = "digest"


@dataclass(frozen=True)
class Mail:
    to: str
    subject: str
    text: str


@dataclass(frozen=True)
class _Server:
    scheme: str
    host: str
    port: int
    user: str
    password: str = field(repr=False)


def can_mail(settings: Settings) -> bool:
    return settings.smtp_url is not None


def enqueue_mail(session: Session, kind: MailKind, row_id: UUID) -> None:
    """Ask a worker to write and send a mail, once the caller's transaction is committed."""
    enqueue(session, JobKind.SEND_MAIL, [f"{kind}:{row_id}"])


def check_mail_settings(settings: Settings) -> None:
    """Raise if mail is set up in a way that could never work."""
    if can_mail(settings):
        _server(settings)
        _sender(settings)
        site_url(settings)


def site_url(settings: Settings) -> str:
    """Return where links in mails lead. A request's Host header is never used: anybody sets it."""
    if settings.public_url:
        return settings.public_url.rstrip("/")
    if settings.host in ("0.0.0.0", "::"):
        raise NightwaveError("links in mails need NIGHTWAVE_PUBLIC_URL")
    host = f"[{settings.host}]" if ":" in settings.host else settings.host
    return f"{'https' if settings.tls_cert_file else 'http'}://{host}:{settings.port}"


def send_mail(settings: Settings, mail: Mail) -> None:
    """Send a plain-text mail to one address. Errors name neither the address nor the login."""
    server, sender, recipient = _server(settings), _sender(settings), _address(mail.to)
    message = EmailMessage()
    message["From"], message["To"], message["Subject"] = sender, recipient, mail.subject
    message["Date"] = formatdate(usegmt=True)
    message["Message-ID"] = make_msgid(domain=sender.domain)
    message["Auto-Submitted"] = "auto-generated"
    # Either way it is 7-bit, which every server takes, and no link is broken across lines.
    message.set_content(mail.text, cte="7bit" if mail.text.isascii() else "base64")
    try:
        with _connect(server, settings) as smtp:
            if server.scheme == "smtp+starttls":
                smtp.starttls(context=_tls(settings))
            if server.user:
                smtp.login(server.user, server.password)
            smtp.send_message(message, sender.addr_spec, [recipient.addr_spec])
    except smtplib.SMTPRecipientsRefused:
        raise NightwaveError("the mail server refused the address") from None
    except smtplib.SMTPResponseException as error:
        raise NightwaveError(f"the mail server answered {error.smtp_code}") from None
    except ssl.SSLError as error:
        raise NightwaveError(f"TLS to the mail server failed ({error.reason})") from None
    except smtplib.SMTPNotSupportedError as error:
        raise NightwaveError(f"the mail server lacks a feature: {error}") from None
    except OSError as error:
        cause = type(error).__name__
        raise NightwaveError(f"the mail server could not be reached ({cause})") from None


def _connect(server: _Server, settings: Settings) -> smtplib.SMTP:
    # Without a name of our own, smtplib would wait for a DNS lookup of this machine's.
    name = _sender(settings).domain
    if server.scheme == "smtps":
        return smtplib.SMTP_SSL(
            server.host, server.port, name, timeout=_TIMEOUT_S, context=_tls(settings)
        )
    return smtplib.SMTP(server.host, server.port, name, _TIMEOUT_S)


def _tls(settings: Settings) -> ssl.SSLContext:
    return ssl.create_default_context(cafile=settings.smtp_ca_file)


def _server(settings: Settings) -> _Server:
    try:
        url = urlsplit(settings.smtp_url.get_secret_value() if settings.smtp_url else "")
        if url.scheme in _PORTS and url.hostname:
            login = unquote(url.username or ""), unquote(url.password or "")
            return _Server(url.scheme, url.hostname, url.port or _PORTS[url.scheme], *login)
    except ValueError:
        pass
    raise NightwaveError(
        "NIGHTWAVE_SMTP_URL must be smtp://, smtp+starttls:// or smtps://, "
        "then [USER:PASSWORD@]HOST[:PORT]"
    )


def _sender(settings: Settings) -> Address:
    name, address = parseaddr(settings.mail_from or "")
    if "@" not in address:
        raise NightwaveError("with NIGHTWAVE_SMTP_URL, NIGHTWAVE_MAIL_FROM must be an address")
    return _address(address, name or "Nightwave")


def _address(address: str, name: str = "") -> Address:
    """Build the address from its parts, so that no comma or bracket in it makes a second one."""
    user, _, domain = address.rpartition("@")
    try:
        ascii_domain = domain.encode("idna").decode()
    except UnicodeError:
        ascii_domain = ""
    if not ascii_domain.replace("-", "").replace(".", "").isalnum():
        raise NightwaveError("the address has no valid domain")
    return Address(name, user, ascii_domain)

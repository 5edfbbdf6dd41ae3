"""A new site's first admin, and telling the operator how to log in."""

import socket
import time
from contextlib import suppress

from pydantic import TypeAdapter, ValidationError
from sqlalchemy import Engine, select
from sqlalchemy.exc import DBAPIError
from sqlalchemy.orm import Session

from nightwave.errors import InputError
from nightwave_api.auth.passwords import generate_password
from nightwave_api.clinics.schemas import NewClinic
from nightwave_api.clinics.service import create_first_admin
from nightwave_api.fields import Email
from nightwave_api.users.schemas import Account
from nightwave_api.users.service import reset_password
from nightwave_cli import foreground
from nightwave_cli.stack.stack import netloc, reachable_host
from nightwave_platform.settings import Settings
from nightwave_platform.store.database import Lock, connect, is_outage, lock_until_commit
from nightwave_platform.store.tables import Clinic, Device, Patient, User

FIRST_ADMIN = "admin@localhost"

_RETRY_S = 0.5


def login_line(engine: Engine, email: str = FIRST_ADMIN) -> str:
    """Create the first admin if there is none; returns the banner's line about logging in."""
    with Session(engine) as session, session.begin():
        admin = create_first_admin(session, email, "My clinic", foreground.local_time_zone())
    if admin is None:
        return "  Login:    as before; `nightwave admin reset-password EMAIL` gives a new password"
    return f"  Login:    {admin.email} / {admin.password}   (shown only this once)"


def check_first_admin(email: str) -> None:
    try:
        TypeAdapter(Email).validate_python(email)
    except ValidationError:
        raise InputError("NIGHTWAVE_FIRST_ADMIN must be an email address") from None


def announce_when_listening(settings: Settings, email: str) -> None:
    """Wait for this process's API and its database, then print the address and the login."""
    host = reachable_host(settings.host)
    secure = "s" if settings.tls_cert_file else ""
    url = settings.public_url or f"http{secure}://{netloc(host, settings.port)}"
    engine = connect(settings.database_url.get_secret_value(), pool_size=1)
    line = None
    while line is None:
        time.sleep(_RETRY_S)
        try:
            with suppress(OSError), socket.create_connection((host, settings.port), _RETRY_S):
                line = login_line(engine, email)
        except DBAPIError as error:
            if not is_outage(error):
                raise
    engine.dispose()
    foreground.announce(f"Nightwave is ready at {url}", line)


def create_admin(session: Session, email: str, clinic: str, time_zone: str) -> str | None:
    """Make the site's first admin; returns the password, or None if the site has an admin.

    The account that a first start made is replaced, as long as nothing has been added to the site.
    """
    lock_until_commit(session, Lock.FIRST_ADMIN)
    placeholder = _unused_admin(session)
    if placeholder is None:
        account = create_first_admin(session, email, clinic, time_zone)
        return None if account is None else account.password
    account = Account(email=email, name=placeholder.name, password=generate_password())
    wanted = NewClinic(name=clinic, time_zone=time_zone, admin=account)
    own = session.get_one(Clinic, placeholder.clinic_id)
    placeholder.email, own.name, own.time_zone = account.email, wanted.name, wanted.time_zone
    return reset_password(session, placeholder)


def _unused_admin(session: Session) -> User | None:
    admin = session.scalar(select(User).where(User.email == FIRST_ADMIN, User.is_operator))
    if admin is None or admin.has_own_password:
        return None
    additions = [
        select(table.id).where(table.clinic_id == admin.clinic_id, table.id != admin.id).exists()
        for table in (User, Patient, Device)
    ]
    return None if any(session.execute(select(*additions)).one()) else admin

"""`nightwave admin`: what only somebody with access to the server can do."""

from datetime import datetime
from typing import Annotated

import typer

from nightwave.errors import InputError, NightwaveError
from nightwave_cli.output import out

_BATCH_NIGHTS = 500


def register(app: typer.Typer) -> None:
    admin = typer.Typer(no_args_is_help=True, help="Accounts and stored nights, from the server.")
    for command in (create, reset_password, reset_totp, reanalyze, retry_failed):
        admin.command()(command)
    app.add_typer(admin, name="admin")


def create(
    email: str,
    clinic: Annotated[str, typer.Option(help="The first clinic's name.")] = "My clinic",
    time_zone: Annotated[str, typer.Option(help="Such as Europe/Berlin.")] = "UTC",
) -> None:
    """Create the first clinic and its admin, and print the generated password."""
    from pydantic import ValidationError
    from sqlalchemy.orm import Session

    from nightwave_api.problems import plain_message
    from nightwave_cli.first_login import create_admin
    from nightwave_cli.site import database

    with database() as engine, Session(engine) as session, session.begin():
        try:
            password = create_admin(session, email, clinic, time_zone)
        except ValidationError as error:
            first = error.errors()[0]
            raise InputError(f"{first['loc'][0]}: {plain_message(first)}") from error
    if password is None:
        raise NightwaveError("there is an admin already; see `nightwave admin reset-password`")
    out.print(password)


def reset_password(email: str) -> None:
    """Give an account a generated password, print it, and end the account's logins."""
    from sqlalchemy.orm import Session

    from nightwave_api.users import service
    from nightwave_cli.site import database

    with database() as engine, Session(engine) as session, session.begin():
        password = service.reset_password(session, service.account_for(session, email))
    out.print(password)


def reset_totp(email: str) -> None:
    """Remove an account's two-step sign-in, and end the account's logins."""
    from sqlalchemy.orm import Session

    from nightwave_api.users import service
    from nightwave_cli.site import database

    with database() as engine, Session(engine) as session, session.begin():
        service.reset_totp(session, service.account_for(session, email))
    out.print("Two-step sign-in is removed. Its owner can set it up again in their account.")


def reanalyze(
    since: Annotated[
        datetime | None, typer.Option(formats=["%Y-%m-%d"], help="Only nights from this date.")
    ] = None,
) -> None:
    """Have stored nights analysed again with the model in use, as new revisions.

    The workers do this when they have nothing else to do, beginning with the latest nights.
    """
    from sqlalchemy import select
    from sqlalchemy.orm import Session

    from nightwave_cli.site import database
    from nightwave_platform.store.jobs import JobKind, Priority, enqueue
    from nightwave_platform.store.tables import Night

    kept = select(Night.id).where(
        Night.closed,
        Night.superseded_at.is_(None),
        Night.withdrawn_at.is_(None),
        ~Night.signal_expired,
    )
    if since is not None:
        kept = kept.where(Night.date >= since.date())
    with database() as engine, Session(engine) as session:
        nights = session.scalars(kept.order_by(Night.date.desc())).all()
        # In short transactions, since a worker cannot finish a job whose row is locked here.
        for first in range(0, len(nights), _BATCH_NIGHTS):
            batch = nights[first : first + _BATCH_NIGHTS]
            enqueue(session, JobKind.ANALYZE, batch, priority=Priority.BACKGROUND)
            session.commit()
    out.print(f"Nights queued for the workers: {len(nights)}")


def retry_failed() -> None:
    """Have the jobs that used up their attempts tried again, once their cause is mended."""
    from sqlalchemy.orm import Session

    from nightwave_cli.site import database
    from nightwave_platform.store import jobs

    with database() as engine, Session(engine) as session, session.begin():
        count = jobs.retry_failed(session)
    out.print(f"Jobs queued for the workers: {count}")

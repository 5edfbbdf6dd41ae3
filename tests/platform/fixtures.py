"""One real stack for each test process; every test works in a clinic of its own."""

import secrets

import pytest


@pytest.fixture(scope="session")
def running(tmp_path_factory):
    from nightwave_cli.smoke import temporary_stack
    from tests.platform.mailbox import MAILBOX
    from tests.platform.support import WEBHOOK_ORIGIN

    with (
        MAILBOX.serving() as smtp_url,
        temporary_stack(
            models_dir=tmp_path_factory.mktemp("models"),
            survey_every_s=1,
            night_settle_s=3,
            requests_per_min=100_000,
            max_upload_mb=8,
            webhook_origins=WEBHOOK_ORIGIN,
            smtp_url=smtp_url,
            mail_from="Nightwave <nightwave@example.org>",
            cors_origins="https://app.example.org",
        ) as stack_and_operator,
    ):
        yield stack_and_operator


@pytest.fixture(scope="session")
def stack(running):
    return running[0]


@pytest.fixture
def clinic(running):
    from tests.platform.support import Clinic

    clinic = Clinic(*running)
    yield clinic
    clinic.close()


@pytest.fixture
def db(stack):
    from sqlalchemy.orm import Session

    with Session(stack.engine.execution_options(isolation_level="AUTOCOMMIT")) as session:
        yield session


@pytest.fixture
def empty_database(stack, db):
    """The URL and an engine of a new database beside the stack's, which no service uses."""
    from sqlalchemy import text

    from nightwave_platform.store.database import connect

    name = f"empty_{secrets.token_hex(4)}"
    db.execute(text(f"CREATE DATABASE {name}"))
    url = f"{stack.settings.database_url.get_secret_value().rpartition('/')[0]}/{name}"
    engine = connect(url)
    yield url, engine
    engine.dispose()
    db.execute(text(f"DROP DATABASE {name} WITH (FORCE)"))

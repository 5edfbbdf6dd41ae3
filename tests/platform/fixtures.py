"""The platforms that tests share. Every test works in a clinic of its own.

Features are tested in process. Journeys, faults and whatever needs a broker or live staging are
marked `whole_stack`, and `stack`, `clinic` and `db` then belong to that.
"""

import os
import secrets
from contextlib import ExitStack, contextmanager
from unittest import mock

import psycopg
import pytest

from tests.measured import MEASURED
from tests.platform.waiting import AT_WORK

_WHOLE_STACK = pytest.StashKey()


def spare_the_disk(database_url):
    """No test cuts the machine's power, so a commit need not wait for the disk."""
    with psycopg.connect(database_url, autocommit=True) as admin:
        admin.execute("ALTER SYSTEM SET fsync = off")
        admin.execute("SELECT pg_reload_conf()")


@pytest.fixture(scope="session")
def shared_settings():
    """Also makes this process's password hashes cheap. A hash names its cost, so checking one is
    then cheap for a service too."""
    from argon2 import PasswordHasher, profiles

    from nightwave_api.auth import passwords
    from tests.platform.mailbox import MAILBOX
    from tests.platform.support import WEBHOOK_ORIGIN

    with MAILBOX.serving() as smtp_url, pytest.MonkeyPatch.context() as patch:
        patch.setattr(passwords, "_hasher", PasswordHasher.from_parameters(profiles.CHEAPEST))
        yield {
            "requests_per_min": 100_000,
            "max_upload_mb": 8,
            "webhook_origins": WEBHOOK_ORIGIN,
            "smtp_url": smtp_url,
            "mail_from": "Nightwave <nightwave@example.org>",
            "cors_origins": "https://app.example.org",
        }


@pytest.fixture(scope="session")
def new_database(tmp_path_factory):
    """Gives the URL and an engine of a new database, which is dropped afterwards."""
    from nightwave_cli.stack.stack import run_database
    from nightwave_platform.store.database import connect

    @contextmanager
    def made():
        name = f"test_{secrets.token_hex(4)}"
        admin.execute(f"CREATE DATABASE {name}")
        own_url = f"{url.rpartition('/')[0]}/{name}"
        engine = connect(own_url)
        try:
            yield own_url, engine
        finally:
            engine.dispose()
            admin.execute(f"DROP DATABASE {name} WITH (FORCE)")

    with (
        run_database(tmp_path_factory.mktemp("database")) as url,
        psycopg.connect(url, autocommit=True) as admin,
    ):
        spare_the_disk(url)
        yield made


@pytest.fixture
def empty_database(new_database):
    with new_database() as url_and_engine:
        yield url_and_engine


@pytest.fixture(scope="session")
def in_process(new_database, shared_settings):
    """The platform, and its operator."""
    from nightwave_cli.smoke import first_admin
    from tests.platform.in_process import run_in_process

    with new_database() as (url, _), run_in_process(url, **shared_settings) as platform:
        yield platform, first_admin(platform.engine, platform.url)


@pytest.fixture(scope="module")
def whole_stack(request, shared_settings, tmp_path_factory):
    """The stack, and its operator. It runs for as long as one test after another needs it."""
    from nightwave_cli.smoke import temporary_stack

    stash = request.config.stash
    if _WHOLE_STACK not in stash:
        hurried = {"survey_every_s": 1, "night_settle_s": 3}
        starting = temporary_stack(
            models_dir=tmp_path_factory.mktemp("models"), **hurried, **shared_settings
        )
        cleanup = ExitStack()
        request.config.add_cleanup(cleanup.close)
        cleanup.enter_context(mock.patch.dict(os.environ, MEASURED))
        stack, operator = cleanup.enter_context(starting)
        spare_the_disk(stack.settings.database_url.get_secret_value())
        stash[_WHOLE_STACK] = cleanup, (stack, operator)
    return stash[_WHOLE_STACK][1]


@pytest.hookimpl(trylast=True)
def pytest_runtest_teardown(item, nextitem):
    """An idle stack would take processor time from the tests that follow."""
    stash = item.config.stash
    if _WHOLE_STACK in stash and not (nextitem and nextitem.get_closest_marker("whole_stack")):
        stash[_WHOLE_STACK][0].close()
        del stash[_WHOLE_STACK]


@pytest.fixture
def running(request):
    """The platform that this test asks for, and its operator."""
    if request.node.get_closest_marker("whole_stack"):
        yield request.getfixturevalue("whole_stack")
    else:
        platform_and_operator = request.getfixturevalue("in_process")
        AT_WORK.append(platform_and_operator[0])
        yield platform_and_operator
        AT_WORK.pop().forget_jobs()


@pytest.fixture
def stack(running):
    return running[0]


@pytest.fixture
def clinic(stack):
    from tests.platform.support import Clinic

    clinic = Clinic(stack)
    yield clinic
    clinic.close()


@pytest.fixture
def db(stack):
    from sqlalchemy.orm import Session

    with Session(stack.engine.execution_options(isolation_level="AUTOCOMMIT")) as session:
        yield session

"""One real stack for each test process; every test works in a clinic of its own."""

import pytest


@pytest.fixture(scope="session")
def running(tmp_path_factory):
    from nightwave_cli.smoke import temporary_stack
    from tests.platform.support import WEBHOOK_ORIGIN

    with temporary_stack(
        models_dir=tmp_path_factory.mktemp("models"),
        survey_every_s=1,
        night_settle_s=3,
        requests_per_min=100_000,
        max_upload_mb=8,
        webhook_origins=WEBHOOK_ORIGIN,
    ) as stack_and_operator:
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

"""The first release's database, with rows in every table, upgrades without losing any."""

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import MetaData, event, inspect, select
from sqlalchemy.exc import DBAPIError

from nightwave_migrations import migrate
from nightwave_platform.store.signal.live import visible_epochs
from nightwave_platform.store.tables import LiveEpochRow
from tests.platform.released import fill_as_first_release
from tests.platform.support import declared_tables


@pytest.fixture
def released(empty_database):
    """The engine, and a function that reads the columns that the release had."""
    engine, tables = empty_database[1], MetaData()
    fill_as_first_release(engine)
    tables.reflect(engine)

    def read():
        with engine.connect() as connection:
            return {
                name: sorted(map(repr, connection.execute(select(table))))
                for name, table in tables.tables.items()
            }

    return engine, read


def test_the_released_database_upgrades_with_its_rows(released):
    engine, read = released
    before = read()
    assert all(before.values())
    migrate(engine)
    migrate(engine)
    after = read()
    assert before.pop("alembic_version") != after.pop("alembic_version")
    # An upgrade may queue jobs of its own.
    assert set(before.pop("jobs")) <= set(after.pop("jobs"))
    assert after == before
    with engine.connect() as connection:
        context = MigrationContext.configure(connection, opts={"compare_server_default": True})
        assert compare_metadata(context, declared_tables()) == []
        epochs = connection.execute(visible_epochs().order_by(LiveEpochRow.start_at))
        assert [epoch.evidence for epoch in epochs] == ["body", "empty", "no_data"]


def test_an_upgrade_that_fails_at_its_end_changes_nothing(released):
    engine, read = released
    before = read()

    @event.listens_for(engine, "before_cursor_execute", retval=True)
    def fail_late(_, __, statement, parameters, *___):
        is_late = statement.startswith("ALTER TABLE live_epochs")
        return ("SELECT 1 / 0" if is_late else statement), parameters

    with pytest.raises(DBAPIError):
        migrate(engine)
    assert read() == before
    with engine.connect() as connection:
        assert "priority" not in {each["name"] for each in inspect(connection).get_columns("jobs")}

from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from nightwave_platform.runtime.rate_limit import RateLimit
from tests.platform.support import declared_tables


def test_the_migrations_make_the_tables_that_the_code_declares(stack):
    with stack.engine.connect() as connection:
        context = MigrationContext.configure(connection, opts={"compare_server_default": True})
        assert compare_metadata(context, declared_tables()) == []


def test_a_rate_limit_allows_its_burst_to_each_caller():
    limit = RateLimit(per_s=0.001, burst=3)
    assert [limit.allows("one") for _ in range(4)] == [True, True, True, False]
    assert limit.allows("two", cost=3)

"""Run by Alembic on the connection that `alembic_config` hands it."""

from alembic import context

from nightwave_platform.store.tables import Base

context.configure(connection=context.config.attributes["connection"], target_metadata=Base.metadata)
with context.begin_transaction():
    context.run_migrations()

"""This site's database, for commands that work on stored data."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from sqlalchemy import Engine, select
from sqlalchemy.exc import OperationalError
from sqlalchemy.orm import Session

from nightwave.errors import NightwaveError
from nightwave.paths import data_dir
from nightwave.signal.recording import Recording
from nightwave_cli.stack import postgres
from nightwave_cli.stack.stack import run_database
from nightwave_cli.stack.state import AlreadyRunningError, State
from nightwave_platform.settings import with_secret_files
from nightwave_platform.store.database import connect
from nightwave_platform.store.signal.recordings import load_recording
from nightwave_platform.store.tables import Night, Patient, Stream


@contextmanager
def database(*, create: bool = False) -> Iterator[Engine]:
    """NIGHTWAVE_DATABASE_URL, or else the data folder's own, which is started if need be."""
    with ExitStack() as cleanup:
        url = with_secret_files().get("NIGHTWAVE_DATABASE_URL")
        engine = connect(url or _embedded(cleanup, create))
        cleanup.callback(engine.dispose)
        try:
            yield engine
        except OperationalError as error:
            raise NightwaveError(f"the database is out of reach: {error.orig}") from error


def stored_recordings(limit: int | None = None) -> Iterator[Recording]:
    """The main sleeps of real patients, newest first."""
    with database() as engine, Session(engine) as session:
        nights = session.execute(
            select(Night, Stream)
            .join(Stream, Stream.id == Night.stream_id)
            .join(Patient, Patient.id == Night.patient_id)
            .where(Night.is_main, Night.closed, ~Night.signal_expired, ~Patient.simulated)
            .where(Night.withdrawn_at.is_(None))
            .order_by(Night.starts_at.desc())
            .limit(limit)
        ).all()
        for night, stream in nights:
            if (recording := load_recording(session, stream, night.period)) is not None:
                yield recording


def _embedded(cleanup: ExitStack, create: bool) -> str:
    folder = data_dir()
    if not (create or State.exists(folder)):
        raise NightwaveError(
            f"{folder} holds no Nightwave data; set NIGHTWAVE_DATA_DIR or NIGHTWAVE_DATABASE_URL"
        )
    try:
        return cleanup.enter_context(run_database(folder))
    except AlreadyRunningError:
        state = State.load(folder)
        if "postgres" not in state.ports:
            raise NightwaveError(
                "set NIGHTWAVE_DATABASE_URL as it is set for `nightwave up`"
            ) from None
        return postgres.url(state.ports["postgres"], state.database_password)

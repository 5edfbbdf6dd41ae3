"""One JSON object a line on standard error. Messages carry ids and counts, never patient data."""

import json
import logging
import threading
import traceback
from datetime import UTC, datetime
from pathlib import Path


class _JsonFormatter(logging.Formatter):
    def __init__(self, service: str) -> None:
        super().__init__()
        self._service = service

    def format(self, record: logging.LogRecord) -> str:
        entry: dict[str, object] = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname,
            "service": self._service,
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info and record.exc_info[1] is not None:
            # An exception's text may quote the values it choked on; its type and place do not.
            error = record.exc_info[1]
            entry["error"] = type(error).__name__
            entry["stack"] = [
                f"{'/'.join(Path(frame.filename).parts[-2:])}:{frame.lineno} {frame.name}"
                for frame in traceback.extract_tb(error.__traceback__)
            ]
        return json.dumps(entry)


def configure_logs(service: str, level: str) -> None:
    """Send every log record, warning and thread's crash to standard error as JSON."""
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonFormatter(service))
    logging.basicConfig(level=level, handlers=[handler], force=True)
    logging.captureWarnings(True)
    threading.excepthook = lambda crash: logging.getLogger(__name__).critical(
        "a thread crashed", exc_info=crash.exc_value
    )
    # These log every task and every outgoing URL.
    for chatty in ("celery", "httpx", "httpcore", "alembic"):
        logging.getLogger(chatty).setLevel(logging.WARNING)

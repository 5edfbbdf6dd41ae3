"""What ingest tells Prometheus."""

from prometheus_client import Counter, Histogram

_MESSAGES = Counter("nightwave_ingest_messages", "Messages by what became of them", ["outcome"])
LAG_S = Histogram(
    "nightwave_ingest_lag_seconds", "From the arrival of a batch's first message to its commit"
)


def count(**by_outcome: int) -> None:
    """Count messages by what became of them."""
    for outcome, messages in by_outcome.items():
        _MESSAGES.labels(outcome).inc(messages)

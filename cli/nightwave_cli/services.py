"""The four services, by the name that `nightwave serve` knows them by."""

from enum import StrEnum


class Service(StrEnum):
    API = "api"
    INGEST = "ingest"
    REALTIME = "realtime"
    INFERENCE = "inference"

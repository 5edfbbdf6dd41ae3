"""The JSON documents around the data: credentials, acknowledgements and health."""

from typing import Literal

from pydantic import BaseModel, Field


class Credentials(BaseModel, frozen=True):
    """All that a device needs to connect. The password and the client id are both secret."""

    device_id: str
    host: str
    port: int
    tls: bool = False
    username: str
    password: str = Field(repr=False)
    client_id: str = Field(repr=False)
    data_topic: str
    ack_topic: str
    status_topic: str


class Refusal(BaseModel, frozen=True):
    """A message that will never be accepted as it is. The platform keeps it for inspection."""

    seq: int | None = None
    reason: str


class Ack(BaseModel, frozen=True):
    """The blocks `seqs` of `boot` are committed. `boot` is None if a message was unreadable."""

    v: Literal[1] = 1
    boot: int | None
    seqs: list[int] = []
    refused: list[Refusal] = []


class Status(BaseModel, frozen=True, allow_inf_nan=False):
    """A device's health. `{"online": false}` is its last will."""

    v: Literal[1] = 1
    online: bool
    # Unix time on the device as it sends this; the platform tracks the offset from it.
    clock_s: float | None = None
    uptime_s: float | None = None
    sensor_connected: bool | None = None
    frame_errors: int | None = None
    outbox_blocks: int | None = None
    dropped_blocks: int | None = None
    software: str | None = Field(default=None, max_length=100, pattern=r"^[^\x00]*$")

"""The JSON documents around the data: credentials, acknowledgements and health."""

from typing import Literal

from pydantic import BaseModel, Field


class Credentials(BaseModel, frozen=True):
    """All that a device needs to connect. The password and the client id are both secret."""

    device_id: str = Field(description="The device's id.")
    host: str = Field(description="The MQTT broker's name or address.")
    port: int = Field(description="The broker's port.")
    tls: bool = Field(default=False, description="Whether to connect with TLS.")
    username: str = Field(description="The MQTT user name.")
    password: str = Field(repr=False, description="The MQTT password.")
    client_id: str = Field(repr=False, description="The MQTT client id, which is secret too.")
    data_topic: str = Field(description="Where to publish blocks.")
    ack_topic: str = Field(description="Where acknowledgements arrive.")
    status_topic: str = Field(description="Where to publish health reports.")


class Refusal(BaseModel, frozen=True):
    """A message that will never be accepted as it is."""

    seq: int | None = None
    reason: str
    # The block is of a patient who was erased, so the device should keep no copy either.
    discard: bool = False


class Ack(BaseModel, frozen=True):
    """The blocks `seqs` of `boot` are committed. `boot` is None if a message was unreadable."""

    v: Literal[1] = 1
    boot: int | None
    seqs: list[int] = []
    refused: list[Refusal] = []


class Status(BaseModel, frozen=True, allow_inf_nan=False):
    """A device's health. `{"online": false}` is its last will."""

    v: Literal[1] = Field(default=1, description="The version of this message.")
    online: bool = Field(description="False when the device stops or loses its connection.")
    clock_s: float | None = Field(
        default=None, description="Unix time in seconds, by the clock that dates its blocks."
    )
    uptime_s: float | None = Field(default=None, description="Seconds since it started.")
    sensor_connected: bool | None = Field(
        default=None, description="Whether its sensor is giving samples."
    )
    frame_errors: int | None = Field(
        default=None, description="How often the sensor's data was garbled."
    )
    outbox_blocks: int | None = Field(
        default=None, description="Blocks that are not yet acknowledged."
    )
    dropped_blocks: int | None = Field(
        default=None, description="Blocks that it dropped because its outbox was full."
    )
    software: str | None = Field(
        default=None, max_length=100, pattern=r"^[^\x00]*$", description="Its software's version."
    )

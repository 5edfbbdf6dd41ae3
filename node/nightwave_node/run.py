"""The node at a bedside: radar to outbox to platform."""

import logging
import threading
from contextlib import suppress
from pathlib import Path

from nightwave import wire
from nightwave_node._host import Host
from nightwave_node._recorder import Recorder
from nightwave_node._resample import Resampler
from nightwave_node._sensor import Sensor, choose_radar
from nightwave_node.outbox import Outbox
from nightwave_node.uplink import CredentialsError, Uplink

_log = logging.getLogger(__name__)

_TICK_S = 0.2
# If no time service has answered after this long on the network, there is none.
_TIME_SERVICE_WAIT_S = 300
_GOODBYE_S = 5


def run(
    radar: str,
    port: str,
    credentials: wire.Credentials,
    outbox: Outbox,
    stop: threading.Event,
    *,
    baud: int | None = None,
    config_port: str | None = None,
    profile: Path | None = None,
    ca_file: Path | None = None,
    trust_clock: bool = False,
) -> None:
    """Record until `stop` is set, whatever happens to the radar and the network."""
    driver, start_up = choose_radar(radar, config_port, profile)
    host = Host()
    sensor = Sensor(driver, port, host.steady_s, baud=baud, profile=start_up)
    uplink = Uplink(
        credentials,
        outbox,
        ca_file=ca_file,
        health=lambda: {
            "clock_s": recorder.clock_s,
            "sensor_connected": sensor.is_connected,
            "frame_errors": sensor.frame_errors,
        },
    )
    recorder = Recorder(outbox, Resampler(driver.max_period_s), host)

    def advance(*, final: bool = False) -> None:
        if recorder.is_held and (
            trust_clock or not host.is_unsynchronised() or uplink.connected_s > _TIME_SERVICE_WAIT_S
        ):
            recorder.settle_clock()
        for arrival_s, heard in sensor.take():
            recorder.add(arrival_s, heard)
        recorder.record(final=final)

    advance()
    if recorder.is_held:
        _log.warning(
            "the clock is not synchronised, so blocks wait on disk until it is, or until the "
            "broker has been connected for %d minutes; --trust-clock sends them at once",
            _TIME_SERVICE_WAIT_S // 60,
        )
    with uplink:
        with sensor:
            reported, rejection = None, None
            while not stop.wait(_TICK_S):
                advance()
                if reported != (state := (sensor.is_connected, recorder.is_held)):
                    reported = state
                    uplink.report()
                rejection = _log_rejection(uplink, rejection)
        advance(final=True)
        if uplink.connected_s and not recorder.is_held:
            with suppress(CredentialsError):
                uplink.drain(_GOODBYE_S)
    _log.info("stopped with %d blocks in the outbox", len(outbox))


def _log_rejection(uplink: Uplink, previous: str | None) -> str | None:
    """Log a new rejection. Recording goes on, since the fault may be the broker's, and pass."""
    try:
        uplink.drain(0)
    except CredentialsError as error:
        if str(error) != previous:
            _log.error("%s; recording continues", error)
        return str(error)
    return None

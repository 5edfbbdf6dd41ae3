"""Our own parsers as fuzzing targets. Each takes bytes, and may only return or refuse them."""

import zlib
from contextlib import suppress

import numpy as np

from nightwave import wire
from nightwave.errors import NightwaveError
from nightwave.formats import read_recording, read_scoring, read_table
from nightwave_node._drivers.iwr6843 import Iwr6843
from nightwave_node._drivers.mr60bha1 import Mr60bha1
from nightwave_node._drivers.mr60bha2 import Mr60bha2
from nightwave_platform.store.signal import chunk_format
from tests.formats import test_accounting, test_exports, test_limits
from tests.node import radars
from tests.node.broker import block


def _file(name, *readers):
    def target(data, folder):
        path = folder / name
        path.write_bytes(data)
        for read in readers:
            with suppress(NightwaveError):
                read(path)

    return target


def _wire(data, _):
    with suppress(wire.WireError):
        wire.decode(data)


def _chunk(data, _):
    for stored in (data, data[:1] + zlib.compress(data[1:])):
        with suppress(NightwaveError):
            chunk_format.decoded(chunk_format.unpack_chunk(stored))


def _radars(data, _):
    framed = (
        radars.bha2(int.from_bytes(data[:2]), data[2:200]),
        radars.bha1(*data[:2].ljust(2), data[2:200]),
    )
    for driver in (Mr60bha1, Mr60bha2, Iwr6843):
        reader = driver()
        for part in (data[:7], data[7:], *framed):
            assert not np.isinf(reader.feed(part)).any()


def _short(texts):
    return ["".join(text.splitlines(keepends=True)[:24]).encode() for text in texts]


def _sound(*suffixes):
    return [content for name, content in test_limits.SOUND.items() if name.endswith(suffixes)]


_MESSAGES = [
    wire.encode(block(seq), precision) for seq, precision in enumerate(("int16", "float32"))
]
_JSON = b'{"boot":1,"seq":2,"start":1773526200.5,"rate_hz":5,"kind":"iq","values":[[1,2]]}'
_NSRR = (
    b"<a><ScoredEvents><ScoredEvent><EventConcept>Wake|0</EventConcept><Start>0</Start>"
    b"<Duration>30</Duration></ScoredEvent><ScoredEvent><ClockTime>00.00.00 22.30.00</ClockTime>"
    b"</ScoredEvent></ScoredEvents></a>"
)
_CHUNK = chunk_format.pack_chunk([chunk_format.Stored(0, 1, 2, each) for each in _MESSAGES * 2])

# Each target, and the sound inputs that the fuzzer starts from.
TARGETS = {
    "wire": (_wire, [*_MESSAGES, _JSON]),
    "chunks": (_chunk, [_CHUNK, _CHUNK[:1] + zlib.decompress(_CHUNK[1:])]),
    "radars": (
        _radars,
        [radars.bha2_wave(1.0), radars.bha1_wave(1, 2, 3, 4, 5), radars.ti_wave(0.5)],
    ),
    "edf": (_file("night.edf", read_recording, read_scoring), _sound(".edf")),
    "mat": (_file("night.mat", read_recording), _sound(".mat")),
    "xml": (_file("night.xml", read_scoring), [*_sound(".xml"), _NSRR]),
    "tables": (
        _file("night.csv", read_recording, read_scoring, read_table),
        [*_sound(".csv"), *_short(test_accounting.LISTINGS.values())],
    ),
    "exports": (
        _file("night.txt", read_recording, read_scoring),
        _short([*test_exports.SCORINGS.values(), *test_exports.RECORDINGS.values()]),
    ),
}

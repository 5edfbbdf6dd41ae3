"""Reading a data message, in whichever form it comes."""

from nightwave.wire.binary import MAGIC, Packed, encode, unpack, verify
from nightwave.wire.block import MAX_MESSAGE_BYTES, Block, WireError
from nightwave.wire.json_form import from_json


def accept(message: bytes) -> Packed:
    """In the binary form, losing nothing; raises WireError."""
    if len(message) > MAX_MESSAGE_BYTES:
        raise WireError(f"a message holds at most {MAX_MESSAGE_BYTES} bytes, not {len(message)}")
    return verify(message if message.startswith(MAGIC) else encode(from_json(message), "float32"))


def decode(message: bytes) -> Block:
    """Raises WireError."""
    return unpack(accept(message).message)

"""Reading a data message, in whichever form it comes."""

import re

from nightwave.wire.binary import MAGIC, Packed, encode, name_of, unpack, verify
from nightwave.wire.block import MAX_MESSAGE_BYTES, Block, WireError
from nightwave.wire.json_form import from_json

# A whole number, also if it is quoted or written as 7.0, and not cut off by the message's end.
_NUMBER = rb"""["']\s{0,20}:\s{0,20}"?(\d{1,19})(?:\.0{1,9})?[\s,}"]"""
_NAME_FIELDS = (re.compile(b"boot" + _NUMBER), re.compile(b"seq" + _NUMBER))


def accept(message: bytes) -> Packed:
    """Check a message and give it in the binary form, losing nothing; raises WireError."""
    try:
        if len(message) > MAX_MESSAGE_BYTES:
            most = MAX_MESSAGE_BYTES
            raise WireError(f"a message holds at most {most} bytes, not {len(message)}")
        is_binary = message.startswith(MAGIC)
        return verify(message if is_binary else encode(from_json(message), "float32"))
    except WireError as error:
        if error.seq is None:
            raise refusal_of(message, error) from error
        raise


def decode(message: bytes) -> Block:
    """Read a block.

    Args:
        message: A binary or JSON message.

    Returns:
        Its block.

    Raises:
        WireError: The message is malformed, or outside the protocol's limits.
    """
    return unpack(accept(message).message)


def refusal_of(message: bytes, cause: object) -> WireError:
    """An error that names the message's boot and seq if they can be made out at all.

    A device can then stop resending a message that is too long, cut off or not quite JSON.
    """
    if message.startswith(MAGIC):
        boot, seq = name_of(message) or (None, None)
    else:
        matches = (field.search(message) for field in _NAME_FIELDS)
        boot, seq = (int(match[1]) if match else None for match in matches)
    return WireError.about(boot, seq, cause)

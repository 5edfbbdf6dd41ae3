"""Lines of text from bytes in whatever encoding they were saved."""

import codecs
import re
from collections.abc import Generator
from functools import partial
from pathlib import Path

from nightwave.errors import InputError
from nightwave.formats.files import limits

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
USUAL_CODE_PAGE = "cp1252"
_WESTERN = (USUAL_CODE_PAGE, "mac_roman", "cp850")
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gbk", "big5", "cp949", "cp1252"]
_USUAL_IN_WESTERN = set("àâäãáåæçèéêëíîïñóôöõøùúûüßÀÄÅÇÉÈÖØÜµ°²€\N{NO-BREAK SPACE}\N{EN DASH}")
_BLOCK_BYTES = 1 << 20


def encoding_of(path: Path, warnings: list[str]) -> str:
    """A text file's encoding. A guess at an unusual one adds a warning."""
    limits.check(path.stat().st_size, limits.MAX_TEXT_BYTES, "bytes of text")
    with path.open("rb") as file:
        block = file.read(_BLOCK_BYTES)
        if marked := marked_encoding(block):
            return marked
        if len(re.findall(rb"[\x00-\x08\x0e-\x19]", block[:4096].rstrip(b"\0"))) > 8:
            raise InputError(
                "it is in no format that Nightwave reads (EDF, BDF, WFDB, CSV, TSV, xlsx, NumPy, "
                "MAT, XML scorings, radar sessions, or a zip of one of them)"
            )
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while block:
                decoder.decode(block)
                block = file.read(_BLOCK_BYTES)
        except UnicodeDecodeError:
            encoding = _code_page(block)
            if encoding not in ("utf-8", USUAL_CODE_PAGE):
                warnings.append(guessed(encoding))
            return encoding
    return "utf-8"


def guessed(encoding: str) -> str:
    """The warning about an encoding that had to be guessed."""
    return (
        f"The text is not UTF-8, and its encoding was guessed to be {encoding}; "
        "if names look wrong, save it as UTF-8."
    )


def marked_encoding(head: bytes) -> str | None:
    """By a byte-order mark, or by the zero bytes of UTF-16 without one."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[:2000:2], head[1:2000:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros) and letters.count(0) <= 0.02 * len(letters):
            return encoding
    return None


def _code_page(block: bytes) -> str:
    foreign = b"\n".join([line for line in block.splitlines() if not line.isascii()][:500])
    as_utf8 = foreign.decode(errors="replace")
    damaged = as_utf8.count("\N{REPLACEMENT CHARACTER}")
    if sum(not c.isascii() for c in as_utf8) > 4 * damaged:
        return "utf-8"
    # Western text has an accent here and there; other scripts have whole words of high bytes.
    if re.search(rb"[\x80-\xff]{4}", foreign):
        from charset_normalizer import from_bytes

        if best := from_bytes(foreign, cp_isolation=_OTHER_SCRIPTS).best():
            return best.encoding
    return max(
        _WESTERN,
        key=lambda page: sum(c in _USUAL_IN_WESTERN for c in foreign.decode(page, "replace")),
    )


def lines_of(path: Path, encoding: str) -> Generator[str]:
    """A text file's lines, each within the limit of length."""
    with path.open(encoding=encoding, errors="replace") as file:
        for line in iter(partial(file.readline, limits.MAX_LINE_CHARS + 1), ""):
            if len(line) > limits.MAX_LINE_CHARS:
                raise InputError(
                    f"a line is over the limit of {limits.MAX_LINE_CHARS:,} characters"
                )
            # Marks of joined files, DOS's end mark, and the zeros that a power cut leaves.
            yield line.strip("\ufeff\x1a\0")

"""From a file's bytes to its lines, whatever compressed and encoded them."""

import codecs
import zlib

from tracker.bounds import gunzip
from tracker.errors import TrackerError

_MARKS = {  # the longest first, since UTF-32's mark starts with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_lines(data: bytes, name: str, encoding: str | None) -> tuple[list[str], bool]:
    """The lines without their ends, and whether the encoding is a guess."""
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gunzip(data, name)
        except (OSError, EOFError, zlib.error) as error:
            raise TrackerError(f"{name} is a damaged gzip file: {error}") from None
    if data.startswith(_WORKBOOKS):
        raise TrackerError(f"{name} is a workbook or an archive; save the table in it as CSV")
    encoding, guessed = _marked(data) or encoding, False
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding:
            raise TrackerError(f"{name} is not valid {encoding}: {error}") from None
        # Byte by byte, since a file that two programs have written may be partly UTF-8.
        text, guessed = data.decode("utf-8", "surrogateescape").translate(_WINDOWS), True
    # A logger that loses power leaves zeros after its last line, and DOS left a Ctrl-Z.
    text = text.rstrip("\0\x1a").replace("\ufeff", "")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise TrackerError(f"{name} is not a text table: line {line} holds a zero byte")
    return text.replace("\r\n", "\n").replace("\r", "\n").split("\n"), guessed


def _marked(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows as a zero in every other byte.
    even, odd = data[:200:2], data[1:200:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros) and not others.count(0):
            return encoding
    return None

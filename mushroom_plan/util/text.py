"""Decode a text file in any common encoding, with plain line ends. An encoding that is only assumed gets a warning."""

import codecs
import re
from pathlib import Path

from ..errors import InputError
from .compression import read_bytes
from .notes import note

MAX_BYTES = 64 << 20

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Western text has lone accented letters and a few signs. Other alphabets, misread, give runs of letters or odd signs.
_NOT_WESTERN = re.compile(r"[À-ÿ]{3}|[À-Þ][À-ÿ]|(?<![A-Za-z])[À-ÿ]{2}|[^\0-\x7fÀ-ÿ\xa0°±²µ–—‘’“”…€]")


def read_text(path: Path, max_bytes: int = MAX_BYTES) -> str:
    """A text file's content, whatever its compression, encoding and line ends."""
    text = decode(read_bytes(path, max_bytes), path.name)
    if "\0" in text:
        raise InputError(f"{path} is not a text file; save it as CSV or plain text")
    return text


def decode(data: bytes, name: str | None = None) -> str:
    """Bytes as text. What is neither marked nor UTF-8 is taken for Windows' Western code page.

    If that reading looks wrong, and the text has a `name`, the user is told.
    """
    try:
        text = data.decode(_marked_encoding(data))
    except UnicodeDecodeError:
        text, assumed = _best_guess(data)
        if name and "\0" not in text and (assumed == "UTF-8" or _NOT_WESTERN.search(text)):
            note(f"{name} does not say its encoding; assumed {assumed}, which may garble its text (save it as UTF-8)")
    return re.sub(r"\r+\n?", "\n", text).replace("\ufeff", "")


def _marked_encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    if b"\0" in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"


def _best_guess(data: bytes) -> tuple[str, str]:
    """The text of bytes that do not decode cleanly, and the name of the encoding assumed."""
    text = data.decode("utf-8", errors="replace")
    stray_bytes = text.count("\ufffd")
    sound_letters = len(text) - len(text.encode("ascii", errors="ignore")) - stray_bytes
    if sound_letters >= stray_bytes:
        return text, "UTF-8"
    return data.decode("cp1252", errors="replace"), "Western European (cp1252)"

"""The one parser of angles: decimal or sexagesimal text in, degrees out.

It is written out so that reading a log does not import astropy; the tests compare it with astropy's `Angle`.
"""

import math
import re

from ..errors import InputError

DEG_PER_HOUR = 15.0

_UNIT_DEG = {
    **dict.fromkeys(("", "d", "deg", "degree", "degrees", "°"), 1.0),
    **dict.fromkeys(("'", "arcmin"), 1 / 60),
    **dict.fromkeys(('"', "arcsec"), 1 / 3600),
    **dict.fromkeys(("r", "rad"), math.degrees(1)),
    "h": DEG_PER_HOUR,
}
_TYPOGRAPHY = str.maketrans("−–′’″”º\xa0", "--''\"\"° ")
_LONGEST = 60  # characters; no angle is longer, and the patterns stay quick
_DECIMAL = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,2})?) *(\D*)", re.ASCII)
_SEXAGESIMAL = re.compile(
    r"""(?P<sign>[-+]?)\ *(?P<whole>\d{1,3})(?P<mark>[:hd°\ ])\ *
        (?P<minutes>\d\d?)
        (?: (?P<fraction>[.,]\d*)?[m']? | [:m'\ ]\ *(?P<seconds>\d\d?(?:[.,]\d*)?)(?:s|"|'')? )""",
    re.VERBOSE | re.ASCII,
)


def parse_angle(text: str, hours: bool = False) -> float:
    """Degrees in text like ``197.45``, ``30arcmin``, ``-23:22:53``, ``13h09m48s`` or ``13 09.8``.

    With `hours`, as for a right ascension, sexagesimal text that names no unit is in hours. A bare decimal number is
    always in degrees.
    """
    plain = _plain(text)
    decimal = _DECIMAL.fullmatch(plain)
    if decimal and decimal[2] in _UNIT_DEG:
        return float(decimal[1]) * _UNIT_DEG[decimal[2]]
    parts = _SEXAGESIMAL.fullmatch(plain)
    if not parts:
        raise InputError(f"{text[:40]!r} is not an angle; write it like 197.45 or 13:09:48")

    minutes = _number(parts["minutes"] + (parts["fraction"] or ""))
    seconds = _number(parts["seconds"] or "0")
    if minutes >= 60 or seconds > 60:  # programs that round carelessly write 60.0 seconds
        raise InputError(f"{text!r} is not an angle, as its minutes or seconds are past 59; correct it")
    size = int(parts["whole"]) + minutes / 60 + seconds / 3600
    if parts["mark"] == "h" or (hours and parts["mark"] in ": "):
        if size > 24:
            raise InputError(f"{text!r} is not an angle, as it is past 24 hours; write degrees like 197d27m00s")
        size *= DEG_PER_HOUR
    return -size if parts["sign"] == "-" else size


def _plain(text: str) -> str:
    return text.translate(_TYPOGRAPHY).strip().lower() if len(text) <= _LONGEST else ""


def _number(digits: str) -> float:
    return float(digits.replace(",", "."))

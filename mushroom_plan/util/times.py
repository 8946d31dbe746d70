"""Times and durations as people write them. Inside, a time is POSIX seconds (UTC, no leap seconds)."""

import math
import re
from datetime import UTC, datetime, timedelta
from typing import Any

from ..errors import InputError

DAY_S = 86400.0
EPOCH_MJD = 40587.0
JD_MINUS_MJD = 2400000.5
YEARS = (1970, 2100)  # the range of the built-in ephemerides

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_UNITS = {"s": 1.0, "sec": 1.0, "second": 1.0, "m": 60.0, "min": 60.0, "minute": 60.0}
_UNITS |= {"h": 3600.0, "hr": 3600.0, "hour": 3600.0, "d": DAY_S, "day": DAY_S}
_TERM = re.compile(r"(\d+\.?\d*|\.\d+)\s*([a-z]+?)s?(?![a-z])\s*")


def parse_duration(value: Any, name: str) -> float:
    """Seconds in text such as ``90m`` or ``1h30m``, a `timedelta` or an astropy quantity."""
    if isinstance(value, timedelta):
        seconds = value.total_seconds()
    elif hasattr(value, "to_value"):
        try:
            seconds = float(value.to_value("s"))
        except (TypeError, ValueError):
            seconds = math.nan
    else:
        text = str(value).strip().lower()
        terms = _TERM.findall(text) if not _TERM.sub("", text) else []
        seconds = sum(float(number) * _UNITS.get(unit, math.nan) for number, unit in terms) if terms else math.nan
    if not 0 <= seconds < math.inf:
        raise InputError(f"{name}: {str(value)!r} is not a duration; write it like 300s, 90m, 1.5h or 2d")
    return seconds


def parse_time(value: Any, name: str) -> float:
    """POSIX seconds of ISO text (UTC unless it has an offset), an MJD, a JD, a `datetime` or an astropy `Time`."""
    try:
        if hasattr(value, "utc"):
            value = value.utc.isot
        seconds = _posix(value) if isinstance(value, datetime) else _read_time(str(value).strip())
        if YEARS[0] <= as_datetime(seconds).year < YEARS[1]:
            return seconds
    except (ValueError, OverflowError):
        pass
    raise InputError(
        f"{name}: {str(value)!r} is not a time between {YEARS[0]} and {YEARS[1]}; "
        "write it in UTC like 2025-07-20T03:15:00, or as an MJD or JD"
    )


def _read_time(text: str) -> float:
    if re.fullmatch(r"(\d{5}|\d{7})(\.\d*)?", text):
        days = float(text)
        return from_mjd(days - JD_MINUS_MJD if days > JD_MINUS_MJD else days)
    text = re.sub(r"^(\d{4})[/.](\d\d)[/.](\d\d)", r"\1-\2-\3", text.upper())
    return _posix(datetime.fromisoformat(re.sub(r"\s*UTC?$", "", text)))


def _posix(moment: datetime) -> float:
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def from_mjd(mjd: Any) -> Any:
    return (mjd - EPOCH_MJD) * DAY_S


def to_mjd(time_s: Any) -> Any:
    return time_s / DAY_S + EPOCH_MJD


def as_datetime(time_s: float) -> datetime:
    return _EPOCH + timedelta(seconds=float(time_s))


def iso(time_s: float) -> str:
    """The time in UTC, to the nearest millisecond."""
    return as_datetime(time_s + 0.0005).replace(tzinfo=None).isoformat(timespec="milliseconds")


def brief_time(time_s: float) -> str:
    return f"{as_datetime(time_s):%Y-%m-%d %H:%M}"


def brief_duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 3570 else f"{seconds / 3600:.1f} h"

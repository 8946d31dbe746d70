"""Tell an alert's format from its content, and read it."""

import io
import json
import re
from typing import Any

from ..errors import InputError, printable
from ..util.tables import decode
from .notice import Notice
from .records import gcn_notice, igwn_notice
from .voevent import voevent_notice

MAX_BYTES = 16 << 20  # four times the most that the brokers carry
_AVRO = b"Obj\x01"


def notice_suffix(start: bytes) -> str | None:
    """The usual suffix of the format that a file begins like, or None if it begins like no alert."""
    if start.startswith(_AVRO):
        return ".avro"
    first = start[:4096].lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")[:1]
    return {b"{": ".json", b"[": ".json", b"<": ".xml"}.get(first)


def read_notice(data: bytes) -> Notice:
    """An `InputError` from here gives only the cause, which begins "it" or "its"."""
    if len(data) > MAX_BYTES:
        raise InputError(f"it is larger than the limit of {MAX_BYTES >> 20} MiB")
    suffix = notice_suffix(data)
    if suffix is None:
        raise InputError("it is not JSON, Avro or a VOEvent" if data else "it is empty")
    if suffix == ".xml":
        return voevent_notice(re.sub(r"^\s*<\?xml.*?\?>", "", decode(data)))
    return record_notice(_avro(data) if suffix == ".avro" else _json(data))


def record_notice(record: Any) -> Notice:
    """As `read_notice`, for JSON or Avro that was decoded already."""
    if isinstance(record, list) and len(record) == 1:
        record = record[0]
    if isinstance(record, dict) and isinstance(record.get("content"), dict):  # hop-client's old envelope
        record = record["content"]
    if isinstance(record, dict) and "superevent_id" in record:
        return igwn_notice(record)
    if isinstance(record, dict) and record.keys() & {"$schema", "trigger_time", "alert_tense"}:
        return gcn_notice(record)
    raise InputError("it does not hold exactly one IGWN alert or GCN notice")


def _json(data: bytes) -> Any:
    try:
        return json.loads(decode(data))
    except (ValueError, RecursionError) as error:
        raise InputError(f"its JSON is broken or cut short ({error})") from error


def _avro(data: bytes) -> Any:
    import fastavro

    try:
        blocks = fastavro.block_reader(io.BytesIO(data))
        if blocks.codec != "null":  # IGWN does not compress, and a compressed block could hold anything
            raise ValueError(f"compressed with {blocks.codec}")
        schema = json.dumps(blocks.writer_schema)
        if "superevent_id" not in schema or re.search(r'"items": (\{"type": )?"null"', schema):
            raise ValueError("not IGWN's schema")
        first, *others = blocks
        if others or first.num_records != 1:
            raise ValueError("more than one alert")
        return next(iter(first))
    except Exception as error:  # fastavro raises whatever the damage leads it to
        raise InputError(f"its Avro is broken or cut short ({printable(error)[:100]})") from error

"""Send JSON to a web server within a time-out, for webhooks and Kowalski."""

import json
import queue
import threading
from collections.abc import Mapping
from typing import Any

from ...errors import printable
from ...util.download import body_chunks, causes, network_fault, one_request

_LONGEST_REPLY_BYTES = 32 << 20
_LONGEST_REASON = 300
_LONGEST_PAUSE_S = 600.0


class Undelivered(Exception):
    """`status` is the HTTP status, if a server answered. `unsent` means that no connection was ever made."""

    def __init__(self, cause: str, status: int | None = None, unsent: bool = False) -> None:
        super().__init__(cause)
        self.status = status
        self.unsent = unsent

    @property
    def is_final(self) -> bool:
        """Whether the request is over. After a time-out, ours or a gateway's, it may yet be carried out."""
        return self.unsent or self.status not in (None, 502, 504)


def retry_after_s(failures_before: int) -> float:
    """Exponential back-off: 1, 2, 4 … seconds."""
    return min(2.0 ** min(failures_before, 10), _LONGEST_PAUSE_S)


def request(method: str, url: str, body: Any, headers: Mapping[str, str], timeout_s: float) -> bytes:
    """The reply's body, if its status is 2xx. A redirect is a failure: it would carry the token to another host.

    A socket's time-out bounds neither a name's lookup nor a dripping reply, so the request is made in a thread.
    """
    outcome: queue.SimpleQueue[bytes | Undelivered] = queue.SimpleQueue()
    threading.Thread(target=lambda: outcome.put(_exchange(method, url, body, headers, timeout_s)), daemon=True).start()
    try:
        reply = outcome.get(timeout=timeout_s)
    except queue.Empty:
        reply = Undelivered(f"no answer in {timeout_s:g} s")
    if isinstance(reply, Undelivered):
        raise reply
    return reply


def _exchange(method: str, url: str, body: Any, headers: Mapping[str, str], timeout_s: float) -> bytes | Undelivered:
    from urllib3.exceptions import ConnectTimeoutError  # the base of every failure to connect

    reply = bytearray()
    try:
        with one_request(method, url, headers, timeout_s, body) as response:
            for chunk in body_chunks(response):
                reply += chunk
                if len(reply) > _LONGEST_REPLY_BYTES:
                    break
    except (OSError, ValueError) as error:
        unsent = any(isinstance(each, ConnectTimeoutError) for each in causes(error))
        return Undelivered(network_fault(error), unsent=unsent)
    if response.status_code >= 300:
        return Undelivered(_refusal_in_words(response.status_code, reply), response.status_code)
    return bytes(reply)


def _refusal_in_words(status: int, reply: bytearray) -> str:
    """Kowalski gives its reason as `message` in a JSON object."""
    try:
        reason = printable(json.loads(reply)["message"])[:_LONGEST_REASON]
    except (ValueError, LookupError, TypeError, RecursionError):
        return f"HTTP {status}"
    return f"HTTP {status} ({reason})"

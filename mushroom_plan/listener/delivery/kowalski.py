"""A client of Kowalski's ``/api/triggers/ztf``, which passes queues on to ZTF. The listener and `tooplan queue` use it.

A reply does not always tell what happened. Kowalski answers 400 alike for a name that ZTF already holds, a queue that
is not there, an expired token and a fault on the way to the mountain; and a request that times out may still be carried
out. So every doubtful request is settled by listing the queues.
"""

import json
from collections.abc import Mapping
from typing import Any

from ..config import Kowalski
from .transport import Undelivered, request

Queue = Mapping[str, Any]

_ALREADY_THERE = 409
_TURNED_AWAY = (401, 403, 404, 405, 503)  # these come before anything is passed on to ZTF


class InDoubt(Undelivered):
    """A request failed and so did the listing, so ZTF may or may not have carried it out."""


def list_queues(kowalski: Kowalski) -> dict[str, Queue]:
    """What ZTF holds, by name. It drops a queue that is empty or has expired."""
    reply = _call(kowalski, "GET", {})
    try:
        return {queue["queue_name"]: queue for queue in json.loads(reply)["data"]}
    except (ValueError, LookupError, TypeError) as error:
        raise Undelivered("its list of queues cannot be read") from error


def send(kowalski: Kowalski, queue: Queue) -> None:
    """Return once ZTF is known to hold the queue. Otherwise raise InDoubt, or Undelivered if it does not."""
    try:
        _call(kowalski, "PUT", queue)
    except Undelivered as error:
        if error.status != _ALREADY_THERE and not _holds(kowalski, queue["queue_name"], after=error):
            raise


def withdraw(kowalski: Kowalski, name: str, user: str) -> bool:
    """Return once ZTF is known not to hold the queue, or raise as `send` does. True means that it did hold it."""
    try:
        _call(kowalski, "DELETE", {"queue_name": name, "user": user})
    except Undelivered as error:
        if _holds(kowalski, name, after=error):
            raise
        return False
    return True


def _holds(kowalski: Kowalski, name: str, after: Undelivered) -> bool:
    """Whether ZTF holds a queue after a request that failed. One that cannot have reached ZTF is raised as it is."""
    if after.unsent or after.status in _TURNED_AWAY:
        raise after
    try:
        return name in list_queues(kowalski)
    except Undelivered as error:
        if after.status == 400 and str(error) == str(after):  # one reason for any request, such as an expired token
            raise after from None
        raise InDoubt(f"{after}, and its queues could not be listed: {error}", after.status) from error


def _call(kowalski: Kowalski, method: str, body: Mapping[str, Any]) -> bytes:
    headers = {"Authorization": f"Bearer {kowalski.token}"}
    return request(method, f"{kowalski.url}/api/triggers/ztf", body, headers, kowalski.timeout_s)

"""Hand one message to a command, a web server or a Python function, within a time-out."""

import contextlib
import html
import http.client
import json
import os
import queue
import signal
import subprocess
import sys
import threading
import urllib.request
from collections.abc import Mapping, Sequence
from typing import Any
from urllib.error import HTTPError

from ...errors import InputError
from ...util.download import USER_AGENT, network_fault
from ..config import Config, Hook
from .messages import Message

_LONGEST_REPLY = 32 << 20


class Undelivered(Exception):
    """`status` is the HTTP status, if a server answered."""

    def __init__(self, cause: str, status: int | None = None) -> None:
        super().__init__(cause)
        self.status = status


def retry_after_s(failures_before: int) -> float:
    return min(2.0 ** min(failures_before, 10), 600.0)


def deliver(hook: Hook, news: Message, config: Config) -> None:
    if hook.url:
        # Slack reads &, < and > as markup, which could mention a whole channel or disguise a link.
        body = news | {"text": html.escape(news["text"], quote=False)}
        request(
            "POST", hook.url, body, {"Idempotency-Key": news["key"].encode("ascii", "replace").decode()}, hook.timeout_s
        )
    else:
        _run(hook.command or _caller(hook), json.dumps(news) + "\n", hook, config)


def require_callable(hook: Hook, config: Config) -> None:
    """Find a mistyped function now, rather than at the first alert."""
    try:
        _run(_caller(hook), "", hook, config)
    except Undelivered as error:
        raise InputError(f"hook {hook.name}: cannot load {hook.python}: {config.redacted(error)}; correct it") from None


def _caller(hook: Hook) -> list[str]:
    return [sys.executable, "-P", os.path.join(os.path.dirname(__file__), "call.py"), str(hook.python)]


def _run(command: Sequence[str], text: str, hook: Hook, config: Config) -> None:
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    try:
        process = subprocess.Popen(command, cwd=hook.folder, env=config.environment(), start_new_session=True, **pipes)
    except OSError as error:
        raise Undelivered(f"it cannot be started ({error.strerror})") from error
    with process:
        try:
            complaint = process.communicate(text.encode(), hook.timeout_s)[1]
        except subprocess.TimeoutExpired:
            if process.poll() is None:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
                raise Undelivered(f"it was stopped after {hook.timeout_s:g} s") from None
            complaint = b""  # it has ended, and left a process of its own holding the pipe
    if process.returncode:
        last_line = complaint.decode(errors="replace").strip().rpartition("\n")[2]
        raise Undelivered(f"exit status {process.returncode} {config.redacted(last_line)[:300]}".strip())


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirect would drop the body, and carry the token to another host."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


def request(method: str, url: str, body: Any, headers: Mapping[str, str], timeout_s: float) -> bytes:
    """Send JSON. A socket's time-out bounds neither a name's lookup nor a dripping reply, so a thread does it."""
    outcome: queue.SimpleQueue[bytes | Undelivered] = queue.SimpleQueue()
    headers = {"Content-Type": "application/json", "User-Agent": USER_AGENT, **headers}

    def send() -> None:
        try:
            prepared = urllib.request.Request(url, json.dumps(body).encode(), dict(headers), method=method)
            with urllib.request.build_opener(_NoRedirects).open(prepared, timeout=timeout_s) as response:
                outcome.put(response.read(_LONGEST_REPLY))
        except HTTPError as error:
            error.close()
            outcome.put(Undelivered(f"HTTP {error.code}", error.code))
        except (OSError, ValueError, http.client.HTTPException) as error:
            outcome.put(Undelivered(network_fault(error)))

    threading.Thread(target=send, daemon=True).start()
    try:
        reply = outcome.get(timeout=timeout_s)
    except queue.Empty:
        reply = Undelivered(f"no answer in {timeout_s:g} s")
    if isinstance(reply, Undelivered):
        raise reply
    return reply

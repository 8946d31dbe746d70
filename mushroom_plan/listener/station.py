"""What the listener's threads share: the settings, the store, the log, the outbox and the state of its health."""

import contextlib
import json
import sys
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from ..util.times import iso
from .config import Config
from .delivery.messages import Message, message
from .state.store import STORAGE_FAULTS, Store

_CONNECTING_S, _STALLED_S, _BACKLOG_S = 10.0, 30.0, 300.0


@dataclass
class Pulse:
    """How a source is doing. `heard_s` is its last sign of life, and `behind_s` is when its backlog began."""

    heard_s: float | None = None
    behind_s: float | None = field(default_factory=time.time)
    fault: str | None = None

    @property
    def caught_up(self) -> bool:
        return self.behind_s is None

    @property
    def worth_waiting_for(self) -> bool:
        """Whether it has a backlog, and is getting through it."""
        if (behind_s := self.behind_s) is None:
            return False
        if self.heard_s is None:
            return time.time() < behind_s + _CONNECTING_S
        return time.time() < min(behind_s + _BACKLOG_S, max(self.heard_s, behind_s) + _STALLED_S)


class Station:
    def __init__(self, config: Config, store: Store) -> None:
        self.config, self.store, self.stopping = config, store, threading.Event()
        self.began_s = time.time()
        self.pulses: dict[str, Pulse] = {}
        self.problems: dict[str, str] = {}
        # Warnings that could not be stored, as on a full disk, when they matter most.
        self.unstored: dict[str, deque[Message]] = {hook.name: deque(maxlen=100) for hook in config.hooks}

    def log(self, text: object) -> None:
        with contextlib.suppress(OSError, ValueError):  # the log's disk may be full, or its reader gone
            sys.stderr.write(f"{iso(time.time())[:19]} {self.config.redacted(text)}\n")
            sys.stderr.flush()

    def post(self, news: Message) -> None:
        """Put a message in each hook's outbox, in the caller's transaction. News of an event replaces older news."""
        for hook in self.config.hooks:
            if news["kind"] in ("declined", "retraction") or (news["kind"] == "update" and "update" in hook.kinds):
                self.store.write(
                    "UPDATE deliveries SET state = 'obsolete', body = '' "
                    "WHERE hook = ? AND event = ? AND state = 'waiting' AND kind IN ('plan', 'update', 'declined')",
                    *(hook.name, news["event"]),
                )
            if news["kind"] in hook.kinds:
                about = {key: news[key] for key in ("key", "event", "kind")}
                self.store.insert("deliveries", hook=hook.name, body=json.dumps(news), **about)

    def tell(self, kind: str, key: str, text: str) -> None:
        """Log news of the listener itself and send it to the hooks, even if it cannot be stored."""
        text = self.config.redacted(text)
        self.log(f"warning: {text}" if kind == "failure" else text)
        news = message(kind, f"listener:{kind}:{key}", f"tooplan on {self.config.output}: {text}", reason=text)
        try:
            with self.store.transaction():
                self.post(news)
        except STORAGE_FAULTS:
            for hook in self.config.hooks:
                self.unstored[hook.name].extend([news] * (kind in hook.kinds))

    def trouble(self, name: str, text: str) -> None:
        """A problem is announced once, and stays in the status until `well` is called with its name."""
        new, self.problems[name] = name not in self.problems, self.config.redacted(text)
        if new:
            self.tell("failure", f"{name}:{time.time():.3f}", text)

    def well(self, name: str) -> None:
        if text := self.problems.pop(name, None):
            self.tell("recovery", f"{name}:{time.time():.3f}", f"working again, after: {text.partition('; ')[0]}")

    def attempt(self, what: str, action: Callable[[], object]) -> bool:
        """Whether an action worked. Nothing that it raises may end a thread, so that is reported as a problem."""
        try:
            action()
        except Exception as error:
            if isinstance(error, STORAGE_FAULTS) or isinstance(error.__cause__, OSError):
                cause = f"{str(error).partition('; ')[0]}; check the disk. It will keep trying"
            else:
                place = traceback.extract_tb(error.__traceback__)[-1]
                cause = f"{error!r} at {place.filename}:{place.lineno}; please report this"
            self.trouble(what, f"cannot {what}: {cause}")
            return False
        self.well(what)
        return True

    @property
    def up_to_date(self) -> bool:
        """Whether the backlog is read, as it may hold a retraction. A source that is down is not waited for."""
        return not any(pulse.worth_waiting_for for pulse in self.pulses.values())

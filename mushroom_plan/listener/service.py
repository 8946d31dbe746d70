"""Start the listener's threads, keep the scheduler going, and watch over its health."""

import contextlib
import os
import signal
import threading
import time
import uuid
from collections.abc import Callable
from functools import partial

from .._version import __version__
from ..errors import InputError
from ..util.times import brief_duration
from .config import CREDENTIALS, Config
from .delivery import hooks, kowalski
from .delivery.senders import require_callable
from .jobs.scheduler import Scheduler
from .sources import kafka, watch
from .state.store import Store, claim
from .station import Pulse, Station

BEAT_S = 15.0
_PATIENCE_ONCE_S = 30.0
_FAREWELL_S = 5.0


def listen(config: Config) -> None:
    """Run until SIGTERM or SIGINT or, with `once`, until there is nothing left to do."""
    for broker in config.brokers:
        kafka.require_client(broker)
    for hook in config.hooks:
        if hook.python:
            require_callable(hook, config)
    with claim(config.output):
        station = Station(config, Store(config.output))
        signals: list[int] = []
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda number, _: signals.append(number))  # a handler must take no lock
        threads: list[threading.Thread] = []
        with contextlib.closing(Scheduler(station)) as scheduler:
            try:
                threads = [threading.Thread(target=each, daemon=True) for each in _workers(station)]
                for thread in threads:
                    thread.start()
                station.log(f"listening to {', '.join(station.pulses)}; plans go to {config.output}")
                _loop(station, scheduler, signals)
            finally:
                station.stopping.set()
        deadline = time.monotonic() + _FAREWELL_S  # a hook that is cut off is run again at the next start
        for thread in threads:
            thread.join(max(deadline - time.monotonic(), 0))
        station.log("stopped")


def _workers(station: Station) -> list[Callable[[], None]]:
    config, store = station.config, station.store
    station.attempt("write its state", partial(_resume, station))
    workers: list[Callable[[], None]] = [partial(hooks.run, station, hook) for hook in config.hooks]
    if config.kowalski:
        workers.append(partial(kowalski.run, station))
    for folder in config.folders:
        workers.append(partial(watch.run, station, folder, station.pulses.setdefault(str(folder), Pulse())))
    for broker in config.brokers:
        # SCiMMA lets a user join only the groups that begin with the user's name.
        owner = f"{broker.credentials[0]}-" if broker.credentials and broker.name == "scimma" else ""
        group = broker.group or f"{owner}tooplan-{broker.name}-{store.recall('identity') or uuid.uuid4()}"
        workers.append(partial(kafka.run, station, broker, group, station.pulses.setdefault(broker.name, Pulse())))
    return workers


def _resume(station: Station) -> None:
    """Whatever was waiting to be tried again is tried now: a restart often follows a repair."""
    store, policy = station.store, station.config.policy
    with store.transaction():
        store.remember("identity", store.recall("identity") or uuid.uuid4().hex[:16])
        store.write(
            "UPDATE alerts SET step = NULL, outcome = 'skipped', reason = ? WHERE outcome = 'waiting' AND event_s < ?",
            *("the event passed --max-age while the listener was stopped", time.time() - policy.max_age_s),
        )
        store.write("UPDATE alerts SET due_s = 0 WHERE step IS NOT NULL")
        store.write("UPDATE deliveries SET due_s = 0 WHERE state = 'waiting'")
        store.write("UPDATE queues SET due_s = 0 WHERE due_s")


def _loop(station: Station, scheduler: Scheduler, signals: list[int]) -> None:
    advanced, beaten, reported, working = 0.0, 0.0, None, True
    while not signals:
        stirred = scheduler.listen(0.03) or station.store.changed.is_set()
        if signals or not ((stirred and working) or time.monotonic() - advanced > 0.5):
            continue
        station.store.changed.clear()
        advanced, working = time.monotonic(), station.attempt("keep its plans moving", scheduler.advance)
        _mind_heartbeats(station)
        state = (scheduler.ready, [*station.problems], [pulse.heard_s is None for pulse in station.pulses.values()])
        if state != reported or time.monotonic() - beaten > (2 if "write its state" in station.problems else BEAT_S):
            beaten, reported = time.monotonic(), state
            station.attempt("write its state", partial(_beat, station, scheduler.ready))
        if station.config.once and _finished(station, scheduler):
            return


def _mind_heartbeats(station: Station) -> None:
    for broker in station.config.brokers:
        pulse = station.pulses[broker.name]
        if (silent_s := time.time() - (pulse.heard_s or station.began_s)) > broker.silence_s:
            cause = f" ({pulse.fault})" if pulse.fault else ""
            text = f"no heartbeat from {broker.name} for {brief_duration(silent_s)}{cause}; its alerts are held up"
            station.trouble(broker.name, text)
        else:
            station.well(broker.name)


def _beat(station: Station, ready: bool) -> None:
    health = {
        "pid": os.getpid(),
        "version": __version__,
        "began_s": station.began_s,
        "beat_s": time.time(),
        "ready": ready,
        "problems": [*station.problems.copy().values()],
        "sources": {name: vars(pulse) for name, pulse in station.pulses.items()},
        "hooks": [hook.name for hook in station.config.hooks],
    }
    station.store.remember("health", health)


def _finished(station: Station, scheduler: Scheduler) -> bool:
    """With --once, nobody is waiting for a disk or a broker to come back."""
    for name, problem in station.problems.copy().items():
        if problem.startswith("cannot ") or name == "solver":
            raise InputError(problem.partition("; ")[0] + "; put that right and run this again")
    for broker in station.config.brokers:
        pulse = station.pulses[broker.name]
        if not pulse.caught_up and time.time() - (pulse.heard_s or station.began_s) > _PATIENCE_ONCE_S:
            remedy = f"check its address, {' and '.join(CREDENTIALS[broker.name])}"
            raise InputError(f"cannot read from {broker.name}: {pulse.fault or 'no answer'}; {remedy}")
    if not all(pulse.caught_up for pulse in station.pulses.values()) or not scheduler.idle:
        return False
    sending = station.config.kowalski and kowalski.due(station.store, 0)  # retries are left for the next run
    return not sending and not any(hooks.due(station.store, hook, 0) for hook in station.config.hooks)

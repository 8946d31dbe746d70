"""A real listener in a process of its own, with a Kafka broker, Kowalski and a webhook on loopback."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from itertools import combinations, pairwise
from pathlib import Path

from alert_support import Server, fits_bytes, igwn, loopback_only

from mushroom_plan.listener.config import CREDENTIALS, KOWALSKI_TOKEN
from mushroom_plan.listener.state.status import status
from mushroom_plan.util.files import write_whole
from mushroom_plan.util.times import parse_time, to_mjd

CHEAP = ("--strategy", "greedy", "--no-report", "--max-time", "30m", "--exposure", "120s", "--references", "none")
TOKEN = "kowalski-token-1234"
PATIENCE_S = 240
EMPTY_SUMMARY = {
    **dict.fromkeys(("distance_mpc", "detection", "replan", "first_exposure")),
    "event_time": "2024-03-10T02:00",
    "window": {"start": "2024-03-10T02:00", "end": "2024-03-11T02:00"},
    "area_90_deg2": 1,
    "objective": "coverage",
    "coverage": 0,
    "exposures": 0,
    "reason": "clouds",
}
_DRIVEN = """
import pathlib, sys, time
offset, real_time = pathlib.Path(sys.argv.pop(1)), time.time
time.time = lambda: real_time() + float(offset.read_text())
from mushroom_plan.cli import main
main()
"""


class Clock:
    """The time of day of a listener that is given it. It runs at the usual rate, and can be set."""

    def __init__(self, folder, now_s):
        self.path = folder / "clock"
        self.set(now_s)

    def set(self, now_s):
        self._offset_s = now_s - time.time()
        write_whole(self.path, repr(float(self._offset_s)))

    def now(self):
        return time.time() + self._offset_s


def until(condition, what="the condition"):
    deadline = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what() if callable(what) else what}"
        time.sleep(0.03)
    return value


def fresh(name="S240310a", stage="PRELIMINARY", after_s=30, shift_deg=0, *, _began=time.time(), **event):  # noqa: B008
    """An alert about a recent merger that Palomar can see on any night: far north, and opposite the Sun."""
    ra = round((_began / 86400 - 265) / 365.25 * 360 + shift_deg) % 360
    return igwn(name, stage, after_s, int(_began) - 7200, **{"skymap": fits_bytes(ra, 65, 2, 80)} | event)


def children(pid):
    found = []
    for task in Path(f"/proc/{pid}/task").glob("*/children"):
        with contextlib.suppress(OSError):
            found += map(int, task.read_text().split())
    return found


class Listener:
    """A context that runs `tooplan listen` on folder/out, with no credentials but those in `env`."""

    def __init__(self, folder, *args, config="", env=(), clock=None):
        self.out, self.inbox, self.lines = folder / "out", folder / "inbox", []
        self.inbox.mkdir(parents=True, exist_ok=True)
        (folder / "listen.toml").write_text(config)
        secret = {KOWALSKI_TOKEN, *CREDENTIALS["gcn"], *CREDENTIALS["scimma"]}
        self.env = {name: value for name, value in os.environ.items() if name not in secret}
        self.env |= loopback_only(folder / "cache") | dict(env)
        program = ("-c", _DRIVEN, clock.path) if clock else ("-m", "mushroom_plan")
        self.command = [sys.executable, *program, "listen", "-o", self.out, *args]
        self.command += ["--config", folder / "listen.toml", "--watch", self.inbox]

    def __enter__(self):
        self.process = subprocess.Popen(self.command, env=self.env, stderr=subprocess.PIPE, text=True)
        self._reader = threading.Thread(target=self._read, args=(self.process.stderr,), daemon=True)
        self._reader.start()
        return self

    def _read(self, stream):
        with stream:
            for line in stream:
                self.lines.append(line)

    def __exit__(self, *_):
        self.stop()

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        return self.wait()

    def wait(self):
        self.process.wait(PATIENCE_S)
        self._reader.join(PATIENCE_S)
        return self.process.returncode

    def once(self, *args):
        run = subprocess.run([*self.command, "--once", *args], env=self.env, capture_output=True, timeout=PATIENCE_S)
        self.lines += run.stderr.decode().splitlines(keepends=True)
        return run.returncode

    @property
    def log(self):
        return "".join(self.lines)

    def until(self, condition):
        def holds():
            running = self.process.poll() is None
            value = condition()
            assert value or running, f"the listener has ended:\n{self.log}"
            return value

        return until(holds, lambda: f"the listener, which said:\n{self.log}")

    def says(self, text, times=1):
        self.until(lambda: self.log.count(text) >= times)

    def drop(self, name, data):
        (self.inbox / ".new").write_bytes(data)
        (self.inbox / ".new").rename(self.inbox / name)

    @property
    def solver(self):
        """The id of the solver's process."""
        for pid in children(self.process.pid):
            with contextlib.suppress(OSError):
                if b"util.forking" in Path(f"/proc/{pid}/cmdline").read_bytes():
                    return pid
        return None

    def status(self):
        return status(self.out, 10**6)

    def settled(self, messages):
        """Wait until so many messages are on record, and nothing is left to do for them."""

        def done():
            report = self.status()
            return sum(report["outcomes"].values()) >= messages and not any(report["to_do"].values()) and report

        self.says("listening to")
        return self.until(done)

    def summary(self, event, revision="latest"):
        return json.loads((self.out / event / revision / "summary.json").read_text())

    def queues(self, event):
        path = self.out / event / "latest/ztf-queues.json"
        return {queue["queue_name"]: queue for queue in json.loads(path.read_text())} if path.exists() else {}


def exposures(listener, event):
    """The start and end of each exposure in an event's latest plan, as astropy reads them."""
    from astropy.table import Table
    from astropy.time import Time

    table = Table.read(listener.out / event / "latest/plan.ecsv")
    starts = Time(list(table["start"]), format="isot").unix if len(table) else []
    return [(start, start + seconds) for start, seconds in zip(starts, table["exposure"], strict=True)]


def assert_they_share(listener, events, now_s):
    """No event's exposure is within 5 minutes of another event's, and their open queues' windows do not overlap."""
    spans = sorted((*span, event) for event in events for span in exposures(listener, event) if span[0] > now_s)
    for (_, end_s, earlier), (start_s, _, later) in pairwise(spans):
        assert earlier == later or start_s - end_s > 299.9
    windows = [(event, *queue["validity_window_mjd"]) for event in events for queue in listener.queues(event).values()]
    for (one, start, end), (other, other_start, other_end) in combinations(windows, 2):
        assert one == other or min(end, other_end) <= max(start, other_start, to_mjd(now_s))


def is_at_rest(listener, ztf, now_s):
    """Whether nothing is due, and ZTF's open queues are those of the plans in force."""

    def still_open(queues):
        return {name: queue for name, queue in queues.items() if queue["validity_window_mjd"][1] > to_mjd(now_s)}

    report = listener.status()
    events = report["events"]
    replans = [event["next_replan"] for event in events.values() if event["next_replan"]]
    if any(report["to_do"].values()) or any(parse_time(each, "") <= now_s for each in replans):
        return False
    if any(state in ("new", "sending") for event in events.values() for state in event["queues"].values()):
        return False
    try:
        wanted = {name: queue for event in events for name, queue in listener.queues(event).items()}
    except FileNotFoundError:  # it has just been withdrawn
        return False
    return still_open(dict(ztf.queues)) == still_open(wanted)


class Receivers(Server):
    """A webhook, and Kowalski as its handlers/ztf.py and middlewares.py behave. Both act, and answer after `delay_s`.

    `faults` holds, for each HTTP method, what to do with its next requests: "mute" acts and never answers, "held" acts
    only when `release` is called, and "tunnel" fails on the way to the mountain.
    """

    def __init__(self, delay_s=0.0, clock=None):
        super().__init__({"/api/triggers/ztf": self._kowalski, "/services/secret-path": self._webhook})
        self.queues = {}
        self.accepted = []
        self.mixed = []  # queues that were there when one of another plan for their event came
        self.messages = []
        self.faults = {"GET": [], "PUT": [], "DELETE": []}
        self.delay_s = delay_s
        self.away = False
        self.token_expired = False
        self._held = []
        self._clock = clock
        self.env = {KOWALSKI_TOKEN: TOKEN, "WEBHOOK": f"{self.url}/services/secret-path"}
        self.webhook = '[[hook]]\nurl_env = "WEBHOOK"\n'

    def config(self, max_time="2h"):
        owner = 'user = "observer"\npi = "PI"\nprogram_id = 2\n'
        return f'{owner}{self.webhook}[kowalski]\nenabled = true\nurl = "{self.url}"\nmax_time = "{max_time}"\n'

    def told(self, event):
        """The kinds of message about an event, with repeats dropped as a receiver would drop them."""
        return [*{each["key"]: each["kind"] for each in [*self.messages] if each["event"] == event}.values()]

    def heard(self, kind, text):
        return any(each["kind"] == kind and text in each["text"] for each in [*self.messages])

    def _webhook(self, request):
        self.messages.append(json.loads(request.body))
        time.sleep(self.delay_s)
        return 200, b"ok"

    def release(self):
        for method, body in self._held:
            self._act(method, body)

    def _kowalski(self, request):
        if self.away:
            return 503, b"<html>Service Unavailable</html>"
        if request.headers["Authorization"] != f"Bearer {TOKEN}":
            return _refusal("token is invalid")
        if self.token_expired:
            return _refusal("token has expired")
        faults = self.faults[request.command]
        fault = faults.pop(0) if faults else None
        if fault == "tunnel":
            return _refusal(f"BaseSSHTunnelForwarderError: no session for {request.command}")
        if fault == "held":
            self._held.append((request.command, json.loads(request.body)))
            return None
        reply = self._act(request.command, json.loads(request.body))
        time.sleep(self.delay_s)
        return None if fault == "mute" else reply

    def _act(self, method, body):
        name = body.get("queue_name")
        now_mjd = to_mjd(self._clock.now() if self._clock else time.time())
        for expired in [key for key, queue in self.queues.items() if queue["validity_window_mjd"][1] < now_mjd]:
            del self.queues[expired]
        if method == "GET":
            listed = [{"queue_name": "default", "is_TOO": False, "validity_window_mjd": None, "queue": "[]"}]
            for queue in list(self.queues.values()):
                shown = {key: queue[key] for key in ("queue_name", "validity_window_mjd")}
                listed.append(shown | {"is_TOO": True, "queue": json.dumps(queue["targets"])})
            return 200, json.dumps({"status": "success", "message": "retrieved", "data": listed}).encode()
        if method == "DELETE":
            if not (body["user"] and self.queues.pop(name, None)):
                return _refusal("ZTF queue delete attempt rejected")
        elif name in self.queues:
            return _refusal("KeyError: 'queue_name'")  # the handler means 409, but wants a header that ZTF omits
        else:
            _, event, plan, _ = name.split("_")
            self.mixed += [other for other in self.queues if event in other.split("_") and plan not in other]
            self.accepted.append(name)
            self.queues[name] = body
        return 200, b'{"status": "success"}'


def _refusal(reason):
    return 400, json.dumps({"status": "error", "message": reason}).encode()


class Broker:
    """librdkafka's own mock broker, which speaks the real protocol, behind a relay that can be cut.

    It keeps only the last 5 MB of each of a topic's four partitions.
    """

    def __init__(self):
        import confluent_kafka

        settings = {"bootstrap.servers": "127.0.0.1:1", "message.max.bytes": 30_000_000, "linger.ms": 0}
        self._producer = confluent_kafka.Producer(settings | {"test.mock.num.brokers": 1, "log_level": 0})
        (real,) = self._producer.list_topics(timeout=PATIENCE_S).brokers.values()
        assert real.host == "127.0.0.1"
        for topic in ("igwn.gwalert", "avro", "gcn.heartbeat", "sys.heartbeat"):
            self._producer.list_topics(topic, timeout=PATIENCE_S)  # a producer's question creates it
        self._real_port, self._door = real.port, socket.create_server(("127.0.0.1", 0))
        self.direct, self.address = f"127.0.0.1:{real.port}", f"127.0.0.1:{self._door.getsockname()[1]}"
        self._open, self._sent, self._closed, self.away, self.beating = set(), 0, threading.Event(), False, True

    def __enter__(self):
        self._heart = threading.Thread(target=self._beat, daemon=True)
        self._heart.start()
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._closed.set()
        self._heart.join()
        self._open.add(self._door)
        self.cut()
        self._door.close()
        del self._producer

    def table(self, name="gcn", **keys):
        lines = (f"{key} = {json.dumps(value)}\n" for key, value in ({"broker": self.address} | keys).items())
        return f"[{name}]\n{''.join(lines)}"

    def send(self, data, topic="igwn.gwalert", **options):
        self._sent += 1
        self._producer.produce(topic, data, partition=self._sent % 4, **options)
        self._producer.flush(PATIENCE_S)

    def committed(self, group, topic="igwn.gwalert"):
        """How many messages a group has said that it is done with."""
        from confluent_kafka import Consumer, TopicPartition

        with contextlib.closing(Consumer({"bootstrap.servers": self.direct, "group.id": group})) as consumer:
            partitions = consumer.committed([TopicPartition(topic, number) for number in range(4)], PATIENCE_S)
        return sum(max(each.offset, 0) for each in partitions)

    def cut(self):
        """Drop every connection, and new ones until `away` is false again."""
        self.away = True
        for each in [*self._open]:
            with contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)

    def _beat(self):
        while not self._closed.wait(0.5):
            for topic in ("gcn.heartbeat", "sys.heartbeat") * self.beating:
                self._producer.produce(topic, b"{}")

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                client = self._door.accept()[0]
                if self.away:
                    client.close()
                    continue
                server = socket.create_connection(("127.0.0.1", self._real_port))
                self._open |= {client, server}
                for ends in ((client, server), (server, client)):
                    ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._relay, args=ends, daemon=True).start()

    def _relay(self, source, target):
        """The broker names its own port in its replies, so that is changed to ours."""
        theirs, ours = (b"127.0.0.1" + int(each.partition(":")[2]).to_bytes(4) for each in (self.direct, self.address))
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 20):
                target.sendall(data.replace(theirs, ours))
        with contextlib.suppress(OSError):
            target.shutdown(socket.SHUT_RDWR)
        self._open.discard(source)
        source.close()

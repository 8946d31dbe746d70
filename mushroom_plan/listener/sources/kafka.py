"""Take alerts from GCN or SCiMMA. An offset is committed only after its message is in the store.

Partitions are assigned rather than subscribed to: a group would keep a restarted listener waiting until its dead
predecessor had timed out, and would evict one that is waiting for disk space.
"""

import contextlib
import time
from functools import partial
from importlib import import_module
from typing import Any

from ...errors import InputError
from ..config import Broker
from ..station import Pulse, Station
from .intake import read_message, take

_CLIENTS = {"gcn": "gcn_kafka", "scimma": "hop.auth"}
_ASK_S = 2.0
_LOOK_AGAIN_S = 60.0  # for new partitions, and for topics that were refused
_OFFLOADED = "it is only a link to a message too large for the broker; plan that event by its GraceDB id"


def require_client(broker: Broker) -> None:
    try:
        import_module(_CLIENTS[broker.name])
    except ImportError as error:
        remedy = f"run pip install '.[{broker.name}]' in tooplan's source folder"
        raise InputError(f"{broker.name} needs an extra package; {remedy}") from error


def run(station: Station, broker: Broker, group: str, pulse: Pulse) -> None:
    pause_s = 0.0
    while not station.stopping.wait(pause_s) and not (station.config.once and pulse.caught_up):
        try:
            with contextlib.closing(_consumer(broker, group, partial(_note, station, broker, pulse))) as consumer:
                _read(station, broker, consumer, pulse)
        except Exception as error:  # whatever went wrong, a new connection is the remedy
            _note(station, broker, pulse, error)
        pause_s = 1.0


def _note(station: Station, broker: Broker, pulse: Pulse, error: Any) -> None:
    """Keep the last fault for the status, and log only the first of a run."""
    cause = error.args[0] if isinstance(error, Exception) and error.args else error
    text = station.config.redacted(cause.str() if hasattr(cause, "str") else cause)
    if pulse.fault is None:
        station.log(f"warning: {broker.name}: {text}")
    if pulse.fault is None or "brokers are down" not in text:  # which follows each cause, and says less
        pulse.fault = text


def _consumer(broker: Broker, group: str, on_error: Any) -> Any:
    settings = {
        "bootstrap.servers": broker.address,
        "group.id": group,
        "enable.auto.commit": False,
        "auto.offset.reset": "earliest",
        "enable.partition.eof": True,
        "session.timeout.ms": 10_000,  # how long closing may wait for a commit
        "socket.keepalive.enable": True,
        "reconnect.backoff.max.ms": 5000,
        "fetch.wait.max.ms": 200,
        "fetch.queue.backoff.ms": 20,
        "queued.max.messages.kbytes": 16_000,
        "log_level": 0,  # faults come through the callback, which removes secrets
        "error_cb": on_error,
    }
    if broker.name == "gcn":
        from gcn_kafka import Consumer

        if broker.credentials is None:
            return Consumer(settings | {"security.protocol": "plaintext"})
        return Consumer(settings | {"sasl.oauthbearer.token.endpoint.url": broker.token_url}, *broker.credentials)
    # hop-client supplies the log-in. Its own reader blocks, and cannot start the heartbeat and the alerts apart.
    import confluent_kafka
    from hop.auth import Auth

    return confluent_kafka.Consumer(settings | (Auth(*broker.credentials)() if broker.credentials else {}))


def _read(station: Station, broker: Broker, consumer: Any, pulse: Pulse) -> None:
    """Return when it is time to stop, or to connect afresh."""
    from confluent_kafka import OFFSET_END, OFFSET_STORED, KafkaError, TopicPartition

    if not (partitions := _wait_for_partitions(station, broker, consumer, pulse)):
        return
    consumer.assign(
        [TopicPartition(*each, OFFSET_END if each[0] == broker.heartbeat else OFFSET_STORED) for each in partitions]
    )
    station.log(f"{broker.name}: connected to {broker.address}")
    behind = {each for each in partitions if each[0] != broker.heartbeat}
    pulse.heard_s, pulse.behind_s = pulse.heard_s or time.time(), time.time()
    heard = looked = time.monotonic()
    while not station.stopping.is_set() and not (station.config.once and pulse.caught_up):
        message = consumer.poll(0.2)
        if message is not None and (error := message.error()):
            if error.code() == KafkaError._PARTITION_EOF:
                behind.discard((message.topic(), message.partition()))
            else:
                _note(station, broker, pulse, error)
        elif message is not None:
            if message.topic() != broker.heartbeat:
                place = message.topic(), message.partition()
                if message.offset() + 1 < consumer.get_watermark_offsets(TopicPartition(*place), cached=True)[1]:
                    behind.add(place)  # as after an outage that the client rode out by itself
                    pulse.behind_s = pulse.behind_s or time.time()
                _keep(station, broker, consumer, message)
            heard = _alive(pulse)
        if not behind:
            pulse.behind_s = None
        if time.monotonic() - looked > (_LOOK_AGAIN_S if broker.heartbeat else broker.silence_s / 4):
            if _partitions(station, broker, consumer) != partitions:
                return
            looked, heard = time.monotonic(), heard if broker.heartbeat else _alive(pulse)
        if time.monotonic() - heard > max(broker.silence_s, 10):
            return


def _alive(pulse: Pulse) -> float:
    pulse.heard_s, pulse.fault = time.time(), None
    return time.monotonic()


def _wait_for_partitions(station: Station, broker: Broker, consumer: Any, pulse: Pulse) -> set[tuple[str, int]]:
    from confluent_kafka import KafkaException

    give_up = time.monotonic() + 60
    while not station.stopping.is_set() and time.monotonic() < give_up:
        with contextlib.suppress(KafkaException):
            if partitions := _partitions(station, broker, consumer):
                return partitions
        consumer.poll(0.5)  # which reports the cause
    return set()


def _partitions(station: Station, broker: Broker, consumer: Any) -> set[tuple[str, int]]:
    """A topic that is refused is reported, and the others are still read."""
    partitions = set()
    for name in filter(None, (*broker.topics, broker.heartbeat)):
        topic = consumer.list_topics(name, timeout=_ASK_S).topics[name]
        if topic.error:
            station.trouble(f"{broker.name}:{name}", f"{broker.name} refuses the topic {name}: {topic.error.str()}")
        else:
            station.well(f"{broker.name}:{name}")
            partitions |= {(name, number) for number in topic.partitions}
    return partitions


def _keep(station: Station, broker: Broker, consumer: Any, message: Any) -> None:
    data, origin = message.value() or b"", f"{message.topic()}/{message.partition()}/{message.offset()}"
    headers = dict(message.headers() or ())
    notice = _OFFLOADED if headers.get("_format") == b"external" else read_message(data, test="_test" in headers)
    while not station.attempt(
        f"store alerts from {broker.name}", partial(take, station, broker.name, origin, data, notice)
    ):
        if station.stopping.wait(1.0):
            return
    consumer.commit(message, asynchronous=True)  # if this is lost, the message comes again and is known

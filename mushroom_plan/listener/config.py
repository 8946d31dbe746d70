"""The listener's settings: its flags, the tables of the --config file, and secrets from the environment."""

import hashlib
import math
import os
import re
import shutil
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from ..errors import InputError, printable
from ..util.download import require_allowed
from ..util.times import parse_duration
from ..util.toml_file import Section
from .policy import UNATTENDED_MIN_CHANCE, Policy

KINDS = ("plan", "update", "declined", "retraction", "failure", "recovery")
CREDENTIALS = {"gcn": ("GCN_CLIENT_ID", "GCN_CLIENT_SECRET"), "scimma": ("SCIMMA_USERNAME", "SCIMMA_PASSWORD")}
KOWALSKI_TOKEN = "KOWALSKI_TOKEN"
_BROKERS = {"gcn": ("kafka.gcn.nasa.gov", "gcn.heartbeat"), "scimma": ("kafka.scimma.org", "sys.heartbeat")}
_GRB_TOPICS = (
    "gcn.classic.voevent.FERMI_GBM_FIN_POS",
    "gcn.notices.einstein_probe.wxt.alert",
    "gcn.notices.swift.bat.guano",
)
_NEUTRINO_TOPICS = ("gcn.notices.icecube.gold_bronze_track_alerts",)
_SHARES = ("min_neutron_star", "min_remnant", "min_chance")  # the policy's keys that run from 0 to 1
_KOWALSKI_KEYS = ("enabled", "url", "max_time", "timeout")
_ACTIONS = ("command", "url", "url_env", "python")
_LONGEST_PLAIN_PATH = 12  # a longer path in a webhook's URL is taken for a password, as Slack's are


@dataclass(frozen=True)
class Broker:
    """Without `credentials` it is reached in plain text. Without `heartbeat`, any answer from it is a sign of life."""

    name: str
    address: str
    topics: tuple[str, ...]
    heartbeat: str | None
    silence_s: float
    group: str | None = None
    token_url: str | None = None
    credentials: tuple[str, str] | None = field(default=None, repr=False)


@dataclass(frozen=True)
class Hook:
    """It has one of `command`, `url` and `python`. Programs run in `folder`."""

    name: str
    kinds: tuple[str, ...]
    timeout_s: float
    retries: int
    folder: Path
    command: tuple[str, ...] = ()
    url: str | None = field(default=None, repr=False)
    python: str | None = None


@dataclass(frozen=True)
class Kowalski:
    url: str
    max_time_s: float
    timeout_s: float
    token: str = field(repr=False)


@dataclass(frozen=True)
class Config:
    output: Path
    planning: Mapping[str, Any]
    policy: Policy
    hosts: tuple[str, ...]
    exports: tuple[str, ...] = ()
    report: bool = True
    lead_s: float = 60.0
    replan_before_s: float = 3600.0
    assume_taken: str = "sent"
    once: bool = False
    folders: tuple[Path, ...] = ()
    brokers: tuple[Broker, ...] = ()
    hooks: tuple[Hook, ...] = ()
    kowalski: Kowalski | None = None

    @property
    def digest(self) -> str:
        """It changes when an alert that was turned down might now be taken."""
        deciding = sorted(self.planning.items()), self.policy, self.hosts
        return hashlib.sha256(repr(deciding).encode()).hexdigest()[:16]

    @property
    def secrets(self) -> list[str]:
        names = [*CREDENTIALS["gcn"], *CREDENTIALS["scimma"], KOWALSKI_TOKEN]
        urls = [hook.url for hook in self.hooks if hook.url]
        paths = [urlsplit(url).path for url in urls]
        secret_paths = [path for path in paths if len(path) > _LONGEST_PLAIN_PATH]
        credentials = [os.environ.get(name, "").strip() for name in names]
        return [secret for secret in (*credentials, *urls, *secret_paths) if secret]

    def redacted(self, text: object) -> str:
        """One printable line, without secrets."""
        line = str(text)
        for secret in self.secrets:
            line = line.replace(secret, "***")
        return printable(line)[:1000]

    def environment(self) -> dict[str, str]:
        """For the programs that we start, which have no use for our secrets."""
        hidden = {*self.secrets}
        return {name: value for name, value in os.environ.items() if value.strip() not in hidden}


def read_policy(top: Section, sending: bool) -> Policy:
    defaults = Policy(min_chance=UNATTENDED_MIN_CHANCE) if sending else Policy()
    table = top.table("policy")
    table.only(*(each.name.removesuffix("_s") for each in fields(Policy)))
    values: dict[str, Any] = {"max_age_s": _duration(table, "max_age", defaults.max_age_s, math.inf)}
    for name, default in asdict(defaults).items():
        if isinstance(default, bool):
            values[name] = table.flag(name, default)
        elif name not in values:
            values[name] = table.number(name, 0, 1 if name in _SHARES else math.inf, default)
    return replace(defaults, **values)


def read_broker(top: Section, name: str, wanted: bool | None, policy: Policy) -> Broker | None:
    """A broker is read if its flag says so or, failing a flag, if the file has its table."""
    if isinstance(top.values.get(name), bool):  # the flag itself, as a key
        top = replace(top, values={})
    keys = ["broker", "topics", "heartbeat", "silence", "group"]
    if name == "gcn":
        keys.append("token_url")
    table = top.table(name).only(*keys)
    home, heartbeat = _BROKERS[name]
    if not (name in top if wanted is None else wanted):
        return None
    address = table.text("broker", home).removeprefix("kafka://").rstrip("/")
    user, password = (os.environ.get(variable, "").strip() for variable in CREDENTIALS[name])
    token_url = _token_url(table, address)
    logs_in = user or password or token_url or address.partition(":")[0] == home
    if logs_in and not (user and password):
        raise InputError(f"{name} needs credentials; set {' and '.join(CREDENTIALS[name])} in the environment")
    topics = table.texts("topics", _default_topics(name, policy))
    if not topics:
        raise table.fault("topics", "it is empty; name a topic, or remove the line")
    return Broker(
        name,
        address,
        topics,
        None if table.values.get("heartbeat") is False else table.text("heartbeat", heartbeat),
        _duration(table, "silence", 120.0),
        table.text("group", None),
        token_url,
        (user, password) if user and (token_url or name != "gcn") else None,
    )


def _default_topics(broker: str, policy: Policy) -> tuple[str, ...]:
    topics = ["igwn.gwalert"]
    if broker == "gcn" and policy.grbs:
        topics += _GRB_TOPICS
    if broker == "gcn" and policy.neutrinos:
        topics += _NEUTRINO_TOPICS
    return tuple(topics)


def _token_url(table: Section, address: str) -> str | None:
    """GCN's live, test and development brokers each have their own. Any other broker is not given GCN's token."""
    if "token_url" in table:
        return _url(table, "token_url")
    domain = re.fullmatch(r"kafka\.((?:\w+\.)?gcn\.nasa\.gov)(?::\d+)?", address)
    return f"https://auth.{domain[1]}/oauth2/token" if domain else None


def read_hooks(top: Section) -> tuple[Hook, ...]:
    hooks: dict[str, Hook] = {}
    for table in [top.table("hook")] if isinstance(top.values.get("hook"), dict) else top.tables("hook"):
        hook = _hook(table.only("name", "on", "timeout", "retries", *_ACTIONS))
        if hooks.setdefault(hook.name, hook) is not hook:
            raise table.fault("name", f"two hooks are called {hook.name!r}; give each its own name")
    return tuple(hooks.values())


def _hook(table: Section) -> Hook:
    if len(actions := [key for key in _ACTIONS if key in table]) != 1:
        raise table.fault(None, f"give exactly one of {', '.join(_ACTIONS)}")
    kinds = tuple(each.lower() for each in table.texts("on", KINDS))
    for kind in set(kinds) - set(KINDS):
        raise table.fault("on", f"{kind[:60]!r} is unknown; choose from {', '.join(KINDS)}")
    hook = Hook(
        table.safe_name("name", table.text("name", "webhook" if actions[0].startswith("url") else actions[0])),
        kinds,
        _duration(table, "timeout", 30.0),
        table.integer("retries", 0, 1000, 20),
        table.file.absolute().parent,
    )
    if "python" in table:
        if not re.fullmatch(r".+:[\w.]+", target := table.text("python")):
            raise table.fault("python", 'write it like "package.module:function" or "hooks.py:function"')
        return replace(hook, python=target)
    if "command" in table:
        program, *arguments = table.texts("command") or ("",)
        if not (found := shutil.which(hook.folder / program if "/" in program else program)):
            raise table.fault("command", f"{program[:200]!r} is not a program that can be run; check its path and mode")
        return replace(hook, command=(os.path.abspath(found), *arguments))
    return replace(hook, url=_url(table, actions[0]))


def read_kowalski(top: Section) -> Kowalski | None:
    """For the listener, which sends nothing unless it is enabled and capped."""
    table = top.table("kowalski").only(*_KOWALSKI_KEYS)
    if not table.flag("enabled", False):
        return None
    if "max_time" not in table:
        raise table.fault("max_time", 'missing; add the most of ZTF\'s time that one event may take, like "2h"')
    return kowalski_by_hand(top, None)


def kowalski_by_hand(top: Section, url: str | None) -> Kowalski:
    """For `tooplan queue`, where a person decides. `url` takes the place of the table's."""
    table = top.table("kowalski").only(*_KOWALSKI_KEYS)
    if url is None and "url" not in table:
        raise InputError("Kowalski's address is not set; give --url, or url in the [kowalski] table of --config")
    url = url or _url(table, "url")
    try:
        require_allowed(url, None)
    except InputError:
        raise InputError("--url is not an http or https URL without a user name; correct it") from None
    token = os.environ.get(KOWALSKI_TOKEN, "").strip()
    if not re.fullmatch(r"[!-~]+", token):
        raise InputError(f"Kowalski needs a token; set {KOWALSKI_TOKEN} in the environment")
    max_time_s = _duration(table, "max_time", 0) if "max_time" in table else math.inf
    return Kowalski(url.rstrip("/"), max_time_s, _duration(table, "timeout", 30.0), token)


def _url(table: Section, key: str) -> str:
    """It may be a secret, so an error does not repeat it."""
    url = os.environ.get(table.text(key), "").strip() if key.endswith("_env") else table.text(key)
    try:
        require_allowed(url, None)
    except InputError:
        what = "that environment variable does not hold" if key.endswith("_env") else "it is not"
        raise table.fault(key, f"{what} an http or https URL without a user name; correct it") from None
    return url


def _duration(table: Section, key: str, default_s: float, most_s: float = 30 * 86400) -> float:
    text = table.get(key, lambda value: isinstance(value, str), 'a duration in quotes, like "90s" or "2h"', None)
    try:
        seconds = default_s if text is None else parse_duration(text, key)
    except InputError:
        seconds = 0
    if not 0 < seconds <= most_s:
        raise table.fault(key, f'{text[:60]!r} will not do; give a duration like "90s", "2h" or "3d"')
    return seconds

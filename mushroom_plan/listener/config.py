"""The listener's settings: its flags, the tables of the --config file, and secrets from the environment."""

import hashlib
import math
import os
import re
import shutil
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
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
_ACTIONS = ("command", "url", "url_env", "python")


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
    assume_taken: str = "sent"
    once: bool = False
    folders: tuple[Path, ...] = ()
    brokers: tuple[Broker, ...] = ()
    hooks: tuple[Hook, ...] = ()
    kowalski: Kowalski | None = None

    @property
    def digest(self) -> str:
        """It changes when an alert that was turned down might now be taken."""
        return hashlib.sha256(repr((sorted(self.planning.items()), self.policy, self.hosts)).encode()).hexdigest()[:16]

    @property
    def secrets(self) -> list[str]:
        names = [*CREDENTIALS["gcn"], *CREDENTIALS["scimma"], KOWALSKI_TOKEN]
        urls = [hook.url for hook in self.hooks if hook.url]
        paths = [path for url in urls if len(path := urlsplit(url).path) > 12]  # Slack's paths are its passwords
        return [secret for secret in (*(os.environ.get(name, "").strip() for name in names), *urls, *paths) if secret]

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
    defaults, table = Policy(min_chance=UNATTENDED_MIN_CHANCE * sending), top.table("policy")
    table.only(*(each.name.removesuffix("_s") for each in fields(Policy)))
    values: dict[str, Any] = {"max_age_s": _duration(table, "max_age", defaults.max_age_s, math.inf)}
    for name, default in vars(defaults).items():
        if isinstance(default, bool):
            values[name] = table.flag(name, default)
        elif name not in values:
            values[name] = table.number(name, 0, 1 if name.startswith("min_") else math.inf, default)
    return replace(defaults, **values)


def read_broker(top: Section, name: str, wanted: bool | None, policy: Policy) -> Broker | None:
    """A broker is read if its flag says so or, failing a flag, if the file has its table."""
    if isinstance(top.values.get(name), bool):  # the flag itself, as a key
        top = replace(top, values={})
    keys = ("broker", "topics", "heartbeat", "silence", "group", *["token_url"] * (name == "gcn"))
    table, (home, heartbeat) = top.table(name).only(*keys), _BROKERS[name]
    if not (name in top if wanted is None else wanted):
        return None
    address = table.text("broker", home).removeprefix("kafka://").rstrip("/")
    user, password = (os.environ.get(variable, "").strip() for variable in CREDENTIALS[name])
    token_url = _token_url(table, address)
    if not (user and password) and (user or password or token_url or address.partition(":")[0] == home):
        raise InputError(f"{name} needs credentials; set {' and '.join(CREDENTIALS[name])} in the environment")
    others = _GRB_TOPICS * policy.grbs + _NEUTRINO_TOPICS * policy.neutrinos if name == "gcn" else ()
    if not (topics := table.texts("topics", ("igwn.gwalert", *others))):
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
    table = top.table("kowalski").only("enabled", "url", "max_time", "timeout")
    if not table.flag("enabled", False):
        return None
    if not re.fullmatch(r"[!-~]+", token := os.environ.get(KOWALSKI_TOKEN, "").strip()):
        raise table.fault("enabled", f"it needs a token; set {KOWALSKI_TOKEN} in the environment")
    if "max_time" not in table:
        raise table.fault("max_time", 'missing; add the most of ZTF\'s time that one event may take, like "2h"')
    url = _url(table, "url").rstrip("/")
    return Kowalski(url, _duration(table, "max_time", 0), _duration(table, "timeout", 30.0), token)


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

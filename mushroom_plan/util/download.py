"""Fetch a URL with time-outs, bounded retries, a size cap and a cache."""

import contextlib
import errno
import hashlib
import http.client
import json
import os
import re
import shutil
import tempfile
import time
import urllib.request
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import IO, Any
from urllib.error import HTTPError, URLError
from urllib.parse import unquote, urlsplit

from .._version import __version__
from ..errors import InputError
from .notes import note

MAX_BYTES = 512 << 20
CACHE_BYTES = 2 << 30
SILENCE_S = 15.0
LONGEST_S = 600.0
RETRY_AFTER_S = (0.5, 2.0)
USER_AGENT = f"tooplan/{__version__}"
_PASSING = (408, 425, 429, 500, 502, 503, 504)
_VALIDATORS = {"ETag": "If-None-Match", "Last-Modified": "If-Modified-Since"}


class Unavailable(InputError):
    """The server did not answer, and may do so later."""


def require_allowed(url: str, hosts: Collection[str] | None) -> None:
    """Only HTTP and HTTPS, and only to `hosts` (each HOST or HOST:PORT) if they are given."""
    try:
        parts = urlsplit(url)
        names = {parts.hostname, f"{parts.hostname}:{parts.port}"}
    except ValueError as error:
        raise InputError(f"{url[:200]!r} is not a valid URL; correct it") from error
    if parts.scheme not in ("http", "https") or not parts.hostname or "@" in parts.netloc:
        raise InputError(f"{shown(url)!r} is not a plain http or https URL; download the sky map and give its path")
    if hosts is not None and not names & {host.lower() for host in hosts}:
        raise InputError(f"{parts.hostname} is not an allowed host; if you trust it, add it to TOOPLAN_ALLOWED_HOSTS")


def shown(url: str) -> str:
    """A URL without the parts that may hold a password or a signature."""
    return re.sub(r"(?<=//)[^/]*@|[?#].*", "", url)[:300]


@contextlib.contextmanager
def fetched(url: str, deadline: float, hosts: Collection[str] | None = None) -> Iterator[Path]:
    """A file with the URL's content, fetched before the `time.monotonic` value `deadline`.

    A file that the caller cannot use leaves the cache, lest a login page be remembered as a sky map.
    """
    require_allowed(url, hosts)
    name = re.sub(r"[^\w.,-]", "_", unquote(urlsplit(url).path.rpartition("/")[2]), flags=re.A).lstrip(".")[:80]
    with _cache_entry(url) as folder:
        path = folder / (name or "download")
        try:
            if not (path.exists() and re.search(r"/files/[^/?]+,\d+$", url)):  # GraceDB's numbered files never change
                _retrying(url, path, min(deadline, time.monotonic() + LONGEST_S), hosts)
        except Unavailable:
            if not path.exists():
                raise
            hours = (time.time() - path.stat().st_mtime) / 3600
            note(f"cannot reach {shown(url)}; used a copy from {hours:.1f} h ago, which may be out of date")
        try:
            yield path
        except Unavailable:
            raise
        except InputError as error:
            path.unlink(missing_ok=True)
            raise InputError(str(error).replace(str(path), shown(url))) from error.__cause__


@contextlib.contextmanager
def _cache_entry(url: str) -> Iterator[Path]:
    """The folder kept for a URL, or a temporary one if the cache cannot be written."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    cache = Path(os.environ.get("TOOPLAN_CACHE") or Path(home, "tooplan"), "downloads-v1")
    folder = cache / hashlib.sha256(url.encode(errors="replace")).hexdigest()[:32]
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        os.utime(folder)
        _trim(cache)
    if os.access(folder, os.W_OK):
        yield folder
    else:
        with tempfile.TemporaryDirectory() as temporary:
            yield Path(temporary)


def _trim(cache: Path) -> None:
    total = 0
    for folder in sorted(cache.iterdir(), key=lambda each: -each.stat().st_mtime)[1:]:
        total += sum(file.stat().st_size for file in folder.iterdir())
        if total > CACHE_BYTES:
            shutil.rmtree(folder)


def _retrying(url: str, path: Path, deadline: float, hosts: Collection[str] | None) -> None:
    for pause_s in (*RETRY_AFTER_S, float("inf")):
        try:
            return _fetch(url, path, deadline, hosts)
        except HTTPError as error:
            error.close()
            cause = f"HTTP {error.code} {http.client.responses.get(error.code, '')}".strip()
            if error.code not in _PASSING:
                raise InputError(f"cannot fetch {shown(url)}: {cause}; check that it exists and is public") from None
        except (http.client.InvalidURL, UnicodeError):
            raise InputError(f"{shown(url)!r} is not a valid URL; percent-encode its spaces and accents") from None
        except (OSError, http.client.HTTPException) as error:
            if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise InputError(f"cannot write {path}: {network_fault(error)}; set TOOPLAN_CACHE") from error
            cause = network_fault(error)
        if time.monotonic() + pause_s >= deadline:
            remedy = "raise --time-limit" if time.monotonic() >= deadline else "check the network"
            raise Unavailable(f"cannot fetch {shown(url)}: {cause}; {remedy}, or download it and give its path")
        time.sleep(pause_s)
    return None


def network_fault(error: Exception) -> str:
    reason = error.reason if isinstance(error, URLError) else error
    return getattr(reason, "strerror", None) or str(reason) or type(reason).__name__


class _CheckedRedirects(urllib.request.HTTPRedirectHandler):
    max_redirections = 5

    def __init__(self, hosts: Collection[str] | None, deadline: float) -> None:
        self._hosts, self._deadline = hosts, deadline

    def redirect_request(self, req: Any, fp: IO[bytes], code: int, msg: str, headers: Any, newurl: str) -> Any:
        fp.close()  # or urllib would read the redirect's body, however long
        require_allowed(newurl, self._hosts)
        if req.type == "https" and urlsplit(newurl).scheme != "https":
            raise InputError(f"{shown(req.full_url)} redirects to plain http; give {shown(newurl)} if you trust it")
        req.timeout = _patience_s(self._deadline)
        return super().redirect_request(req, fp, code, msg, headers, newurl)


def _patience_s(deadline: float) -> float:
    if (left_s := deadline - time.monotonic()) <= 0:
        raise TimeoutError("timed out")
    return min(SILENCE_S, left_s)


def _fetch(url: str, path: Path, deadline: float, hosts: Collection[str] | None) -> None:
    headers, validators = {"User-Agent": USER_AGENT, "Accept": "application/json, */*"}, path.with_name(".validators")
    if path.exists():
        with contextlib.suppress(OSError, ValueError):
            headers |= json.loads(validators.read_text())
    opener = urllib.request.build_opener(_CheckedRedirects(hosts, deadline))
    try:
        response = opener.open(urllib.request.Request(url, headers=headers), timeout=_patience_s(deadline))
    except HTTPError as error:
        if error.code != 304 or not path.exists():
            raise
        error.close()
        path.touch()
        return
    partial = path.with_name(f".{os.getpid()}.partial")
    try:
        with response, open(partial, "wb") as file:
            _copy(response, file, url, deadline)
        validators.unlink(missing_ok=True)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    given = {asks: response.headers[name] for name, asks in _VALIDATORS.items() if name in response.headers}
    validators.write_text(json.dumps(given))


def _copy(response: http.client.HTTPResponse, file: IO[bytes], url: str, deadline: float) -> None:
    promised = response.length or 0
    while max(promised, file.tell()) <= MAX_BYTES:
        _patience_s(deadline)
        if chunk := response.read1(1 << 20):
            file.write(chunk)
        elif file.tell() < promised:
            raise ConnectionError("the download was cut short")
        else:
            return
    raise InputError(f"{shown(url)} is larger than the limit of {MAX_BYTES >> 20} MiB; use the multi-order map")

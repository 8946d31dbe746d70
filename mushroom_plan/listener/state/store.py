"""The listener's state: one SQLite file, shared by its threads."""

import contextlib
import fcntl
import json
import sqlite3
import threading
import time
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from ...errors import InputError
from .schema import MIGRATIONS, SCHEMA_VERSION

STORAGE_FAULTS = (OSError, sqlite3.OperationalError)
Row = sqlite3.Row

_BUSY_TIMEOUT_S = 30.0
_KEY_COLUMNS = {"events": "name", "campaigns": "event"}  # the other tables have an id


def state_folder(output: Path) -> Path:
    return output / ".listener"


def state_file(output: Path) -> Path:
    return state_folder(output) / "state.sqlite"


class Store:
    """`changed` is set by each commit, so that the main thread need not keep asking."""

    def __init__(self, output: Path, read_only: bool = False) -> None:
        path = state_file(output)
        self.changed = threading.Event()
        self._lock = threading.RLock()
        self._begin = "BEGIN" if read_only else "BEGIN IMMEDIATE"
        try:
            # Even a reader opens it for writing if it may, to roll back what a killed listener left half done.
            self._db = self._connect(f"{path.absolute().as_uri()}?mode={'rw' if read_only else 'rwc'}")
            self._migrate(path, read_only)
            self._db.execute("PRAGMA synchronous = EXTRA")  # a commit must outlast a power cut: Kafka is told of it
            self.rows("SELECT 1 FROM meta LIMIT 1")
        except sqlite3.OperationalError as error:
            raise InputError(f"cannot use {path}: {error}; check the disk and the folder's permissions") from error
        except sqlite3.DatabaseError as error:
            raise InputError(f"{path} is damaged ({error}); restore it, or move it away to start afresh") from error

    def _connect(self, address: str) -> sqlite3.Connection:
        db = sqlite3.connect(address, timeout=_BUSY_TIMEOUT_S, isolation_level=None, check_same_thread=False, uri=True)
        db.row_factory = Row
        # It is closed with the store and not sooner, since a hook's thread may outlast the listener's last line.
        weakref.finalize(self, db.close).atexit = False
        return db

    def _migrate(self, path: Path, read_only: bool) -> None:
        """A reader migrates a copy in memory, since an older listener may still be running on the file."""
        (version,) = self._db.execute("PRAGMA user_version").fetchone()
        if version > SCHEMA_VERSION:
            raise InputError(f"{path} has schema {version}, and this tooplan reads {SCHEMA_VERSION}; upgrade it")
        if version == SCHEMA_VERSION:
            return
        if read_only:
            copy = self._connect(":memory:")
            self._db.backup(copy)
            self._db = copy
            (version,) = copy.execute("PRAGMA user_version").fetchone()
        script = "".join(MIGRATIONS[version:])
        self._db.executescript(f"BEGIN; {script} PRAGMA user_version = {SCHEMA_VERSION}; COMMIT;")

    @contextlib.contextmanager
    def transaction(self) -> Iterator[None]:
        """All of the changes or none; and for a reader, one moment's view."""
        with self._lock:
            if self._db.in_transaction:
                yield
                return
            self._db.execute(self._begin)
            try:
                yield
                self._db.execute("COMMIT")
            finally:
                self._db.rollback()
        self.changed.set()

    def rows(self, query: str, *values: Any) -> list[Row]:
        with self._lock:
            return self._db.execute(query, values).fetchall()

    def row(self, query: str, *values: Any) -> Any:
        return next(iter(self.rows(query, *values)), None)

    def write(self, query: str, *values: Any) -> int:
        """Returns the id of an inserted row."""
        with self.transaction():
            return self._db.execute(query, values).lastrowid or 0

    def insert(self, table: str, **columns: Any) -> int:
        marks = ", ".join("?" * len(columns))
        return self.write(f"INSERT OR IGNORE INTO {table} ({', '.join(columns)}) VALUES ({marks})", *columns.values())

    def update(self, table: str, key: int | str, **columns: Any) -> None:
        changes = ", ".join(f"{name} = ?" for name in columns)
        column = _KEY_COLUMNS.get(table, "id")
        self.write(f"UPDATE {table} SET {changes} WHERE {column} = ?", *columns.values(), key)

    def event(self, name: str) -> Any:
        return self.row("SELECT * FROM events WHERE name = ?", name)

    def alert(self, number: int) -> Any:
        return self.row("SELECT * FROM alerts WHERE id = ?", number)

    def campaign(self, event: str) -> Any:
        return self.row("SELECT * FROM campaigns WHERE event = ?", event)

    def recall(self, key: str) -> Any:
        row = self.row("SELECT value FROM meta WHERE key = ?", key)
        return row and json.loads(row[0])

    def remember(self, key: str, value: Any) -> None:
        self.write("REPLACE INTO meta VALUES (?, ?)", key, json.dumps(value))


def claim(output: Path) -> IO[bytes]:
    """Lock a folder for one listener, until the file is closed or the process dies."""
    try:
        state_folder(output).mkdir(parents=True, exist_ok=True)
        lock = open(state_folder(output) / "listener.lock", "ab")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"cannot write in {output}: {error.strerror}; choose another folder with -o") from error
    for _ in range(20):  # `tooplan status` holds the lock for an instant
        with contextlib.suppress(BlockingIOError):
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return lock
        time.sleep(0.05)
    lock.close()
    raise InputError(f"another listener is running on {output}; stop it, or choose another folder with -o")


def is_claimed(output: Path) -> bool:
    try:
        with open(state_folder(output) / "listener.lock", "rb") as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False

"""The listener's state: one SQLite file, shared by its threads."""

import contextlib
import fcntl
import json
import sqlite3
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from ...errors import InputError

SCHEMA_VERSION = 1
STORAGE_FAULTS = (OSError, sqlite3.OperationalError)
Row = sqlite3.Row

_SCHEMA = """
CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL);

-- A row for each message. `step` is the next job for it, if any.
CREATE TABLE alerts (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    source TEXT NOT NULL, origin TEXT NOT NULL, digest TEXT NOT NULL, received_s REAL NOT NULL, settings TEXT NOT NULL,
    event TEXT, stage TEXT, fingerprint TEXT, mock INTEGER, priority INTEGER, event_s REAL,
    sent_s REAL, sequence INTEGER,  -- these order an event's alerts
    counts INTEGER NOT NULL DEFAULT 0,  -- whether it has a say in what is in force
    outcome TEXT NOT NULL, reason TEXT NOT NULL, decided_s REAL,
    step TEXT, tries INTEGER NOT NULL DEFAULT 0, due_s REAL NOT NULL DEFAULT 0, revision TEXT,
    UNIQUE (source, origin, digest)
);
CREATE INDEX alerts_by_event ON alerts (event);
CREATE INDEX alerts_to_do ON alerts (step) WHERE step IS NOT NULL;

-- A message is kept here for as long as it might be planned.
CREATE TABLE messages (alert INTEGER PRIMARY KEY, data BLOB NOT NULL);

-- `latest` may be a provisional plan; `adopted` is the last final one, while it stands.
CREATE TABLE events (
    name TEXT PRIMARY KEY, retracted INTEGER NOT NULL DEFAULT 0, revisions INTEGER NOT NULL DEFAULT 0,
    latest TEXT, adopted TEXT, announced INTEGER NOT NULL DEFAULT 0,
    dirty INTEGER NOT NULL DEFAULT 0  -- its folder does not show this yet
);
CREATE INDEX events_to_do ON events (dirty) WHERE dirty;

CREATE TABLE deliveries (
    id INTEGER PRIMARY KEY, hook TEXT NOT NULL, key TEXT NOT NULL, event TEXT, kind TEXT NOT NULL, body TEXT NOT NULL,
    state TEXT NOT NULL DEFAULT 'waiting',  -- then delivered, obsolete or abandoned
    tries INTEGER NOT NULL DEFAULT 0, due_s REAL NOT NULL DEFAULT 0, tried_s REAL, fault TEXT,
    UNIQUE (hook, key)
);
CREATE INDEX deliveries_to_do ON deliveries (hook) WHERE state = 'waiting';

CREATE TABLE queues (
    id INTEGER PRIMARY KEY, event TEXT NOT NULL, revision TEXT NOT NULL, name TEXT NOT NULL, body TEXT NOT NULL,
    start_s REAL NOT NULL, end_s REAL NOT NULL, wanted INTEGER NOT NULL DEFAULT 1,
    state TEXT NOT NULL DEFAULT 'new',  -- then sending (ZTF may have it), sent, and gone or expired
    sent_s REAL, gone_s REAL, tries INTEGER NOT NULL DEFAULT 0, due_s REAL NOT NULL DEFAULT 0
);
"""


def state_folder(output: Path) -> Path:
    return output / ".listener"


class Store:
    """`changed` is set by each commit, so that the main thread need not keep asking."""

    def __init__(self, output: Path, read_only: bool = False) -> None:
        path = state_folder(output) / "state.sqlite"
        self.changed, self._lock = threading.Event(), threading.RLock()
        self._begin = "BEGIN" if read_only else "BEGIN IMMEDIATE"
        try:
            # Even a reader opens it for writing if it may, to roll back what a killed listener left half done.
            address = f"{path.absolute().as_uri()}?mode={'rw' if read_only else 'rwc'}"
            self._db = sqlite3.connect(address, 30, isolation_level=None, check_same_thread=False, uri=True)
            self._db.row_factory = Row
            (version,) = self._db.execute("PRAGMA user_version").fetchone()
            if version > SCHEMA_VERSION:
                raise InputError(f"{path} has schema {version}, and this tooplan reads {SCHEMA_VERSION}; upgrade it")
            if version == 0 and not read_only:
                self._db.executescript(f"BEGIN; {_SCHEMA} PRAGMA user_version = {SCHEMA_VERSION}; COMMIT;")
            self._db.execute("PRAGMA synchronous = EXTRA")  # a commit must outlast a power cut: Kafka is told of it
            self.rows("SELECT 1 FROM meta LIMIT 1")
        except sqlite3.OperationalError as error:
            raise InputError(f"cannot use {path}: {error}; check the disk and the folder's permissions") from error
        except sqlite3.DatabaseError as error:
            raise InputError(f"{path} is damaged ({error}); restore it, or move it away to start afresh") from error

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
        changes, column = ", ".join(f"{name} = ?" for name in columns), "name" if table == "events" else "id"
        self.write(f"UPDATE {table} SET {changes} WHERE {column} = ?", *columns.values(), key)

    def event(self, name: str) -> Any:
        return self.row("SELECT * FROM events WHERE name = ?", name)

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

"""The tables of the listener's state. A new file is made by running every migration, so old and new files agree."""

_VERSION_1 = """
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

_VERSION_2 = """
-- The listener's own replans are rows of `alerts` too, whose source is 'campaign'.
-- A plan is in force from its alert's `decided_s` until `ended_s`.
ALTER TABLE alerts ADD COLUMN ended_s REAL;
UPDATE alerts SET ended_s = (
    SELECT min(later.decided_s) FROM alerts AS later
    WHERE later.event = alerts.event AND (later.decided_s, later.id) > (alerts.decided_s, alerts.id)
) WHERE outcome = 'planned';

-- A row for each event that has had a plan.
CREATE TABLE campaigns (
    event TEXT PRIMARY KEY,
    alert INTEGER NOT NULL,  -- the last one adopted, whose folder has the notice to replan from
    active INTEGER NOT NULL,  -- until it is retracted or declined
    start_s REAL NOT NULL, end_s REAL NOT NULL,  -- the window of the newest alert's plan
    until_s REAL NOT NULL,  -- that window's end, with any nights added to make up for lost ones
    first_s REAL,  -- the event's first planned exposure
    objective TEXT NOT NULL, chances TEXT NOT NULL,  -- of the adopted plan
    squeezed INTEGER NOT NULL DEFAULT 0,  -- whether other events cost that plan anything
    replan_s REAL, replan_stage TEXT  -- when the next replan is due, and why; it stays set until that is done
);

-- A queue's window may outlast its exposures, so their span and telescope time are kept apart.
ALTER TABLE queues ADD COLUMN first_s REAL;
ALTER TABLE queues ADD COLUMN last_s REAL;
ALTER TABLE queues ADD COLUMN time_s REAL;
ALTER TABLE queues ADD COLUMN confirmed INTEGER NOT NULL DEFAULT 0;  -- ZTF is known to have had it
ALTER TABLE queues ADD COLUMN tried_s REAL;  -- the last request that may have reached ZTF
-- In version 1 a window fitted its exposures closely.
UPDATE queues SET first_s = start_s, last_s = end_s, time_s = end_s - start_s, tried_s = sent_s,
    confirmed = (sent_s IS NOT NULL AND state != 'sending'), due_s = 0;
"""

MIGRATIONS = (_VERSION_1, _VERSION_2)  # each brings the state from the version before to its own
SCHEMA_VERSION = len(MIGRATIONS)

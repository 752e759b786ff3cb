PRAGMA application_id = 1347636545;
CREATE TABLE alarms (
    id TEXT PRIMARY KEY,
    station TEXT NOT NULL,
    point TEXT NOT NULL,  -- kind, pump, signal and variant as a JSON list
    source TEXT NOT NULL,  -- what raises it: readings, link or inspections
    priority TEXT NOT NULL,
    onset INTEGER NOT NULL,
    start INTEGER NOT NULL,
    stop INTEGER,
    told TEXT NOT NULL,  -- its words and figures as a JSON object
    suppressed_by TEXT,
    muted_by TEXT,  -- a cause that the readings do not show
    acknowledged_by TEXT,
    acknowledged_at INTEGER,
    withdrawn INTEGER NOT NULL DEFAULT 0,
    unmirrored INTEGER NOT NULL DEFAULT 1  -- the changes that InfluxDB has yet to be told of
);
CREATE INDEX alarms_by_stop ON alarms (station, stop);
CREATE INDEX alarms_by_start ON alarms (start);
CREATE INDEX active_alarms ON alarms (station) WHERE stop IS NULL AND NOT withdrawn;
CREATE INDEX unmirrored_alarms ON alarms (station) WHERE unmirrored;
CREATE TABLE shelves (
    station TEXT NOT NULL,
    point TEXT NOT NULL,
    alarm TEXT NOT NULL,
    since INTEGER NOT NULL,
    until INTEGER NOT NULL,
    who TEXT NOT NULL,
    reason TEXT NOT NULL,
    PRIMARY KEY (station, point)
);
CREATE TABLE outages (
    station TEXT NOT NULL,
    pump TEXT,
    kind TEXT,
    since INTEGER NOT NULL,
    who TEXT NOT NULL,
    reason TEXT NOT NULL
);
CREATE TABLE inspections (station TEXT NOT NULL, point TEXT NOT NULL, time INTEGER NOT NULL);
CREATE TABLE journal (
    time INTEGER NOT NULL,
    station TEXT NOT NULL,
    who TEXT NOT NULL,
    action TEXT NOT NULL,
    alarm TEXT,
    subject TEXT NOT NULL,
    note TEXT NOT NULL
);
CREATE INDEX journal_by_alarm ON journal (alarm);
CREATE TABLE stations (
    station TEXT PRIMARY KEY,
    basis TEXT NOT NULL DEFAULT '',  -- the fingerprint of what its alarms were worked out from
    outlook TEXT
)

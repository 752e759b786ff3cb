-- Released formats never change: a change is the next file. Times are milliseconds since 1970 in UTC.
PRAGMA application_id = 1347636547;

CREATE TABLE settings (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;

-- Ranges that wait for work. The queue is 'analysis' or 'rollup'.
CREATE TABLE changes (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    queue TEXT NOT NULL,
    station TEXT NOT NULL,
    start INTEGER NOT NULL,
    stop INTEGER NOT NULL,
    listed INTEGER NOT NULL
);
CREATE INDEX changes_by_station ON changes (queue, station);

-- Writes to InfluxDB that were begun and have not been seen to end.
CREATE TABLE unfinished (id INTEGER PRIMARY KEY AUTOINCREMENT, began INTEGER NOT NULL, ranges TEXT NOT NULL);

CREATE TABLE records (
    station TEXT NOT NULL,
    kind TEXT NOT NULL,
    time INTEGER NOT NULL,
    text TEXT NOT NULL,
    PRIMARY KEY (station, kind, time)
);

CREATE TABLE dropped (station TEXT PRIMARY KEY, kept_from INTEGER NOT NULL) WITHOUT ROWID;

-- The tables below are empty where readings and results are in InfluxDB.

-- The part is 'value' for readings, or 'sum', 'min', 'max' or 'count' for hourly rollups.
CREATE TABLE series (
    id INTEGER PRIMARY KEY,
    station TEXT NOT NULL,
    part TEXT NOT NULL,
    tag TEXT NOT NULL,
    UNIQUE (station, part, tag)
);

-- One row a station and write. `held` counts the station's values in this row and those before it.
CREATE TABLE hot (id INTEGER PRIMARY KEY, station TEXT NOT NULL, held INTEGER NOT NULL, data BLOB NOT NULL);
CREATE INDEX hot_by_station ON hot (station);

-- A series' blocks do not overlap. `last` is the time of the last value.
CREATE TABLE blocks (
    id INTEGER PRIMARY KEY,
    series INTEGER NOT NULL,
    first INTEGER NOT NULL,
    last INTEGER NOT NULL,
    count INTEGER NOT NULL,
    data BLOB NOT NULL
);
CREATE INDEX blocks_by_time ON blocks (series, last, first, count);

-- Nor do a pump's chunks. `data` is `count` int64 times, then as many float64 for each of the JSON list `names`.
CREATE TABLE results (
    id INTEGER PRIMARY KEY,
    station TEXT NOT NULL,
    pump TEXT NOT NULL,
    first INTEGER NOT NULL,
    last INTEGER NOT NULL,
    count INTEGER NOT NULL,
    names TEXT NOT NULL,
    data BLOB NOT NULL
);
CREATE INDEX results_by_time ON results (station, last, first, pump, count);

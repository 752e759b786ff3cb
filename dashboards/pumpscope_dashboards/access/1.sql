PRAGMA application_id = 1347638611;

-- `key` is the name with its case folded, and `password` an Argon2id hash. A user without one has only tokens.
CREATE TABLE users (key TEXT PRIMARY KEY, name TEXT NOT NULL, role TEXT NOT NULL, password TEXT) WITHOUT ROWID;

-- Tokens and sessions are kept as the SHA-256 of their secret. Times are milliseconds since 1970.
CREATE TABLE tokens (
    digest TEXT PRIMARY KEY, user TEXT NOT NULL, label TEXT NOT NULL, made INTEGER NOT NULL, UNIQUE (user, label)
) WITHOUT ROWID;

CREATE TABLE sessions (digest TEXT PRIMARY KEY, user TEXT NOT NULL, used INTEGER NOT NULL) WITHOUT ROWID;

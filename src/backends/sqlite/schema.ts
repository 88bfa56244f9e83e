/** The application id in the file's header, which marks it as Ratchet's: "RTCH" in ASCII. */
export const APPLICATION_ID = 0x52544348;
/** The schema's version, kept in the header's user version. Every release refuses a higher one, so see `migrations.ts`. */
export const FORMAT_VERSION = 1;
/** The `ended` of a version that is still current. */
export const NEVER = Number.MAX_SAFE_INTEGER;

/**
 * The first schema. A version is current from its `revision` until its `ended`. A deletion is a row with no value, which ends
 * as it begins. The order of row ids is the order of changes within a revision.
 */
export const SCHEMA = `
  CREATE TABLE head (
    revision      INTEGER NOT NULL,
    compacted     INTEGER NOT NULL,
    history_bytes INTEGER NOT NULL
  ) STRICT;
  INSERT INTO head VALUES (1, 1, 0);

  CREATE TABLE versions (
    id         INTEGER PRIMARY KEY,
    key        TEXT NOT NULL,
    revision   INTEGER NOT NULL,
    ended      INTEGER NOT NULL,
    expires_at REAL,
    value      BLOB
  ) STRICT;
  CREATE UNIQUE INDEX by_key ON versions (key, ended, revision);
  CREATE INDEX by_revision ON versions (revision);
  CREATE INDEX by_end ON versions (ended) WHERE ended < ${NEVER};
  CREATE INDEX by_expiry ON versions (expires_at) WHERE expires_at IS NOT NULL AND ended = ${NEVER};

  PRAGMA application_id = ${APPLICATION_ID};
  PRAGMA user_version = ${FORMAT_VERSION};
`;

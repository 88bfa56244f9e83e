import type { DatabaseSync } from "node:sqlite";

/**
 * What has been added to the first schema, oldest first. Earlier releases may share the file, and refuse a higher format
 * version. So a migration only adds what they can ignore, and the table `migrations` lists those that have run.
 */
const MIGRATIONS = [
  `CREATE TABLE migrations (number INTEGER PRIMARY KEY) STRICT;
   ALTER TABLE head ADD COLUMN history_key_bytes INTEGER NOT NULL DEFAULT 0;
   ALTER TABLE head ADD COLUMN written_at REAL NOT NULL DEFAULT 0;
   ALTER TABLE head ADD COLUMN noted_revision INTEGER NOT NULL DEFAULT 0;
   ALTER TABLE head ADD COLUMN noted_compacted INTEGER NOT NULL DEFAULT 0;`,
];

/** Whether the file has had every migration that this release knows. It may have had later ones too. */
export function isMigrated(database: DatabaseSync): boolean {
  return lastMigration(database) >= MIGRATIONS.length;
}

/** Runs the migrations that the file lacks. The caller holds a write transaction. */
export function migrate(database: DatabaseSync): void {
  for (let number = lastMigration(database) + 1; number <= MIGRATIONS.length; number++) {
    database.exec(MIGRATIONS[number - 1]);
    database.exec(`INSERT INTO migrations VALUES (${number})`);
  }
}

function lastMigration(database: DatabaseSync): number {
  if (!database.prepare("SELECT 1 FROM sqlite_schema WHERE name = 'migrations'").get()) return 0;
  return database.prepare("SELECT max(number) AS number FROM migrations").get()!.number as number;
}

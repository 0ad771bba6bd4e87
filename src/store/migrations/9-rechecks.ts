import { type Migration, serial } from "./migration.ts"

/** Row locks in place of the one lock that every transaction took. */
export const rechecks: Migration = (dialect) => [
  // Tasks that a transaction could not bring up to date without waiting. With from_num, it is the edge from that
  // task which is new, and which a change to that task may have missed.
  `CREATE TABLE snap.rechecks (id ${serial(dialect)}, task_num BIGINT NOT NULL, from_num BIGINT)`,
  ...(dialect === "sqlite" ? [] : fence),
]

/**
 * Version 0.1 relies on its advisory lock, which no longer keeps anyone out. A transaction that holds that lock, and
 * does not say that it knows this schema, comes from a process that was started before the upgrade.
 */
const fence = [
  `CREATE FUNCTION snap.refuse_old_version() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    IF EXISTS (SELECT 1 FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid() AND objid = 1936613744) THEN
      RAISE 'the database has been upgraded by a newer snap. Upgrade this one and start it again';
    END IF;
    RETURN NULL;
  END $$`,
  ...["UPDATE ON snap.tasks", "INSERT OR UPDATE ON snap.edges", "INSERT ON snap.reservations"].map(
    (event) => `CREATE TRIGGER refuse_old_version BEFORE ${event} FOR EACH STATEMENT
      WHEN (COALESCE(current_setting('snap_client.row_locks', true), '') = '')
      EXECUTE FUNCTION snap.refuse_old_version()`,
  ),
]

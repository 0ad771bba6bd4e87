import type { Migration } from "./migration.ts"

/** An agent task's copy of its gates, for where their files cannot be read: a JSON object by the name of the file. */
export const keptGates: Migration = () => ["ALTER TABLE snap.tasks ADD COLUMN kept_gates TEXT"]

import type { Migration } from "./migration.ts"

/** A batch may be made from a file that another task uploaded, and its results read by a third. */
export const batchFiles: Migration = () => [
  "CREATE TABLE snap.batch_files (id TEXT PRIMARY KEY, at BIGINT NOT NULL, facts TEXT NOT NULL)",
]

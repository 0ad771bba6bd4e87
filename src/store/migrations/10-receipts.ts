import type { Migration } from "./migration.ts"

/** The proof of a commit whose answer was lost on the network, which SQLite does not cross. */
export const receipts: Migration = (dialect) =>
  dialect === "sqlite"
    ? []
    : [
        `CREATE TABLE snap.receipts (
          id TEXT PRIMARY KEY,
          serial BIGINT NOT NULL,
          voided BOOLEAN NOT NULL DEFAULT FALSE,
          used_at TIMESTAMPTZ NOT NULL DEFAULT now()
        )`,
      ]

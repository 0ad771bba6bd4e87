import type { Migration } from "./migration.ts"

/** Which key new secrets must be encrypted with. Until there is a row, the stored secrets themselves say so. */
export const secretKey: Migration = () => [
  "CREATE TABLE snap.secret_key (id BIGINT PRIMARY KEY CHECK (id = 1), fingerprint TEXT NOT NULL)",
]

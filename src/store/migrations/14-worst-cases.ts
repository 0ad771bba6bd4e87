import type { Migration } from "./migration.ts"

/** Every call under a budget reserves its worst case. */
export const worstCases: Migration = () => [
  // 1 if a call that may not fit is refused. Otherwise it goes alone.
  "ALTER TABLE snap.budgets ADD COLUMN is_strict BIGINT NOT NULL DEFAULT 0",
  // How many calls are under way with this money. A reservation with any is sure to end.
  "ALTER TABLE snap.reservations ADD COLUMN calls BIGINT NOT NULL DEFAULT 0",
  // A call with no finite worst case reserves all that is left, which is only to keep others out, and never spent.
  "ALTER TABLE snap.reservations ADD COLUMN padding BIGINT NOT NULL DEFAULT 0",
  // The provider's id for a batch or a background response. Its results replace the entries that have it.
  "ALTER TABLE snap.costs ADD COLUMN pending_id TEXT",
  "CREATE INDEX snap_costs_pending ON snap.costs (pending_id) WHERE pending_id IS NOT NULL",
  // The few entries that keep a budget's total from being exact.
  "CREATE INDEX snap_costs_inexact ON snap.costs (at) WHERE nano_usd IS NULL OR origin = 'reserved'",
]

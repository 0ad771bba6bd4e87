/**
 * Finding out whether a commit happened when its answer was lost. Each transaction that writes also counts up a row of
 * `snap.receipts`, in the round trip of its COMMIT. PostgreSQL's own record of transaction ids would not do: a batch
 * learns its id only from the answer that was lost, and after a crash or a failover an id can be given out again.
 */
import type { Receipt, Server } from "./database.ts"
import { type Sql, sql } from "./sql.ts"

/** A receipt with a number that it has not had before. Put it back in `server.receipts` once the outcome is known. */
export const takeReceipt = (server: Server): Receipt => {
  const receipt = server.receipts.pop() ?? { id: crypto.randomUUID(), serial: 0 }
  receipt.serial++
  return receipt
}

/** On a voided receipt this breaks NOT NULL, which stops a commit that arrives after it was given up. */
export const signReceipt = ({ id, serial }: Receipt): Sql => sql`
  INSERT INTO snap.receipts AS r (id, serial) SELECT ${id}, ${serial} WHERE txid_current_if_assigned() IS NOT NULL
  ON CONFLICT (id) DO UPDATE SET serial = CASE WHEN NOT r.voided THEN excluded.serial END, used_at = now()`

/** Waits for a commit that is under way, rules out any later one, and selects the `serial` of the last. */
export const voidReceipt = ({ id }: Receipt): Sql => sql`
  INSERT INTO snap.receipts (id, serial, voided) VALUES (${id}, 0, TRUE)
  ON CONFLICT (id) DO UPDATE SET voided = TRUE, used_at = now() RETURNING serial`

/** No request is on its way for this long, and no lease would outlast a process that was cut off for as long. */
export const pruneReceipts: Sql = sql`
  DELETE FROM snap.receipts WHERE id IN (
    SELECT id FROM snap.receipts WHERE used_at < now() - INTERVAL '30 days' FOR UPDATE SKIP LOCKED)`

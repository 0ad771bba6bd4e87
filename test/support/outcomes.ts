import { snap as cli } from "./cli.ts"
import { until } from "./processes.ts"

/** Waits until no task is waiting or running, and counts the tasks by status and attempt. */
export const outcomes = async (snap) => {
  await until(
    async () => (await snap.query("SELECT 1 FROM snap.tasks WHERE category IN ('waiting', 'active')")).length === 0,
  )
  return snap.query("SELECT status, attempt, COUNT(*) AS count FROM snap.tasks GROUP BY 1, 2")
}

/** The ledger's sum, in dollars. */
export const spent = async (snap) =>
  (await snap.query("SELECT CAST(SUM(nano_usd) AS BIGINT) AS sum FROM snap.costs"))[0].sum / 1e9

export const setBudget = (snap, usd) => cli(["budget", "set", "month", String(usd), "--db", snap.db])

import { type Dialect, render, type Sql, sql } from "../connection/sql.ts"
import { budgetUse, fold, scopesOver } from "./12-totals-queries.ts"
import { clustered, type Migration, serial } from "./migration.ts"

/** Running totals for budgets. Triggers note the changes, so that an older snap's writes count too. */
export const totals: Migration = (dialect) => [
  // What a budget's scope had spent, without the changes that are still in cost_changes. With no row it is summed anew.
  `CREATE TABLE snap.budget_totals (
    scope TEXT PRIMARY KEY,
    -- The start of the day or the month that was counted. 0 for other scopes.
    since BIGINT NOT NULL,
    nano_usd BIGINT NOT NULL
  ) ${clustered(dialect)}`,
  `CREATE TABLE snap.cost_changes (
    id ${serial(dialect)},
    at BIGINT,
    task_num BIGINT,
    run_id TEXT,
    -- NULL when it is what the budgets over the task cover that has changed, so that they must be summed anew.
    nano_usd BIGINT
  )`,
  `INSERT INTO snap.cost_changes (task_num, run_id) SELECT task_num, ${runOf("scope")} FROM snap.budgets`,
  "CREATE INDEX snap_costs_forfeited ON snap.costs (task_num, attempt, nano_usd) WHERE origin = 'reserved'",
  ...notes.flatMap((note) => trigger(dialect, note)),
  ...(dialect === "sqlite" ? [] : [...functions(), ...afterReservations]),
]

const runOf = (scope: string): string => `CASE WHEN ${scope} LIKE 'run:%' THEN SUBSTR(${scope}, 5) END`

/** On an event, and if a condition holds, the values of a row of `cost_changes`. */
type Note = readonly [name: string, event: string, condition: string, values: string]

const costUpdate = "UPDATE OF at, task_num, run_id, nano_usd ON snap.costs"
const edgeUpdate = "UPDATE OF from_num, to_num, rule ON snap.edges"
const added = ["new.nano_usd <> 0", "new.at, new.task_num, new.run_id, new.nano_usd"] as const
const removed = ["old.nano_usd <> 0", "old.at, old.task_num, old.run_id, -old.nano_usd"] as const
const adopted = ["new.rule = 'parent'", "NULL, new.from_num, NULL, NULL"] as const
const disowned = ["old.rule = 'parent'", "NULL, old.from_num, NULL, NULL"] as const

const notes: ReadonlyArray<Note> = [
  ["cost_added", "INSERT ON snap.costs", ...added],
  ["cost_removed", "DELETE ON snap.costs", ...removed],
  ["cost_changed_from", costUpdate, ...removed],
  ["cost_changed_to", costUpdate, ...added],
  ["child_added", "INSERT ON snap.edges", ...adopted],
  ["child_removed", "DELETE ON snap.edges", ...disowned],
  ["child_changed_from", edgeUpdate, ...disowned],
  ["child_changed_to", edgeUpdate, ...adopted],
  ["added_task_erased", "DELETE ON snap.tasks", "old.added_by IS NOT NULL", "NULL, old.added_by, NULL, NULL"],
  // A change of nothing, which has the budget's total dropped.
  ["budget_removed", "DELETE ON snap.budgets", "TRUE", `NULL, old.task_num, ${runOf("old.scope")}, 0`],
]

const trigger = (dialect: Dialect, [name, event, condition, values]: Note): ReadonlyArray<string> => {
  const head = `CREATE TRIGGER snap_${name} AFTER ${event} FOR EACH ROW WHEN (${condition})`
  const insert = `INSERT INTO snap.cost_changes (at, task_num, run_id, nano_usd) VALUES (${values});`
  return dialect === "sqlite"
    ? [`${head} BEGIN ${insert} END`]
    : [
        `CREATE FUNCTION snap.note_${name}() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN ${insert} RETURN NULL; END $$`,
        `${head} EXECUTE FUNCTION snap.note_${name}()`,
      ]
}

/** Its plan is kept. So it must not be one for tables that are still small, nor compile the sums that it seldom needs. */
const planned = (head: string, body: Sql): string => `
  CREATE FUNCTION snap.${head} LANGUAGE plpgsql
  SET plan_cache_mode = force_generic_plan SET enable_seqscan = off SET enable_bitmapscan = off SET jit = off AS $$
  #variable_conflict use_column
  BEGIN ${render(body, "postgres").text}; END $$`

const functions = (): ReadonlyArray<string> => [
  planned(
    "scopes_over(of_task BIGINT) RETURNS TEXT[] STABLE",
    sql`RETURN ARRAY(SELECT b.scope FROM snap.budgets b WHERE b.scope = ANY(ARRAY(${scopesOver(sql`of_task`)})))`,
  ),
  planned(
    'budget_use(scopes TEXT[]) RETURNS TABLE (scope TEXT, "limit" BIGINT, spent BIGINT, reserved BIGINT) STABLE',
    sql`IF cardinality(scopes) > 0 THEN RETURN QUERY ${budgetUse(sql`WHERE b.scope = ANY(scopes)`)}; END IF`,
  ),
  // One at a time, and only with a view of the fold before, which an application's stricter transaction may lack.
  planned(
    "fold_cost_changes(turn BIGINT) RETURNS void",
    sql`IF current_setting('transaction_isolation') = 'read committed' AND pg_try_advisory_xact_lock(turn)
      THEN ${fold.postgres}; END IF`,
  ),
]

/**
 * A reservation that is under way has not locked a budget that is about to cover its task. So a change of what budgets
 * cover waits for those, which share this lock. It does so within its COMMIT, where no frozen client can keep the lock.
 */
const afterReservations = [
  `CREATE FUNCTION snap.await_reservations() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    PERFORM pg_advisory_xact_lock(1936613744, CAST(TG_RELID AS INTEGER));
    RETURN NULL;
  END $$`,
  `CREATE CONSTRAINT TRIGGER await_reservations AFTER INSERT ON snap.cost_changes DEFERRABLE INITIALLY DEFERRED
    FOR EACH ROW WHEN (new.nano_usd IS NULL) EXECUTE FUNCTION snap.await_reservations()`,
]

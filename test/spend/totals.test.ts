/** A budget's running total equals the sum over the ledger, whatever changes either. */
import { describe, expect, test } from "bun:test"
import { join } from "node:path"
import * as Effect from "effect/Effect"
import { softDelete } from "../../src/store/agents/records.ts"
import { sql } from "../../src/store/connection/sql.ts"
import { write } from "../../src/store/connection/transaction.ts"
import { setBudget } from "../../src/store/spend/budget-changes.ts"
import { budgetsOver } from "../../src/store/spend/budgets.ts"
import { bookCost } from "../../src/store/spend/ledger.ts"
import { bookCall, closeReservation, reserveIfRoom } from "../../src/store/spend/reservations.ts"
import { foldChanges } from "../../src/store/spend/totals.ts"
import { addEdges, removeEdges } from "../../src/store/tasks/edges.ts"
import { enqueueGraph } from "../../src/store/tasks/enqueue.ts"
import { eraseTasks } from "../../src/store/tasks/moves.ts"
import { prune } from "../../src/store/tasks/prune.ts"
import { settle } from "../../src/store/tasks/settle.ts"
import { startRunIfAbsent } from "../../src/store/tasks/start-run.ts"
import { backUp } from "../../src/store/transfer/backup.ts"
import { seeded } from "../chaos/graphs.ts"
import { snap } from "../support/cli.ts"
import { connect, dialects, newDatabase } from "../support/database.ts"
import { claim, draft, failed } from "../support/store.ts"
import { expectTrueTotals } from "../support/totals.ts"
import { copyOfStored, postgresCopyOfStored } from "../surface/stored.ts"

const day = 86_400_000

/** Gives a function that does one random thing to the money or the graph, and names it. */
const randomChanges = (store, seed) => {
  const below = seeded(seed)
  const pick = (list) => list[below(list.length)]
  const column = async (query) => (await store.query(query)).map((row) => Object.values(row)[0])
  const anyTask = async () => pick(await column("SELECT num FROM snap.tasks ORDER BY num")) ?? 0
  const anyRun = () => `r${below(3)}`
  const anyScope = async () => pick(["day", "month", `run:${anyRun()}`, ...Array(4).fill(`task:${await anyTask()}`)])
  const amount = () => (below(10) === 0 ? null : 1 + below(1000))
  const someCosts = () => `WHERE id % 7 = ${below(7)}`
  // Refusals, such as of a cycle, are outcomes like any other.
  const run = (effect) => store.run(Effect.catchIf(effect, ({ _tag }) => _tag !== "StoreError", Effect.succeed))
  const held = []

  const frequent = {
    enqueue: async () => {
      const origin = { addedBy: below(4) ? (await anyTask()) || undefined : undefined }
      await run(enqueueGraph([draft(below(2) ? { budgetUsd: 1 } : {})], origin))
    },
    reserve: async () => {
      const token = (await claim(store, 1))[0] ?? pick(held)
      if (token === undefined) return
      const reservation = { ...token, ticket: held.length }
      held.push(reservation)
      await run(reserveIfRoom(reservation, below(2000)))
    },
    book: async () => {
      const under = pick(held.slice(-4))
      const entry = { taskNum: under?.num, attempt: under?.attempt, origin: "metered", nanoUsd: amount() }
      await run(bookCall({ ...entry, bookingId: `b${below(200)}` }, under))
    },
    report: async () =>
      run(
        bookCost({
          taskNum: await anyTask(),
          origin: "reported",
          nanoUsd: amount(),
          at: Date.now() - pick([0, 0, day, 40 * day]),
        }),
      ),
    adopt: async () => {
      const [from, to] = [await anyTask(), await anyTask()]
      if (from && to) await run(addEdges([{ from, to, type: "contains", rule: "parent" }]))
    },
    setBudget: async () => {
      const scope = await anyScope()
      // The task may have been erased meanwhile.
      await store.run(Effect.ignore(setBudget(scope, below(5) ? 1 : null)))
    },
    fold: () => run(foldChanges),
  }
  const rare = {
    startRun: () => {
      const [id, drafts] = [anyRun(), [draft({ key: "a" }), draft({ key: "b" })]]
      const contents = Effect.succeed({ drafts, params: "1", result: "1" })
      return run(startRunIfAbsent({ id, file: null, fingerprint: "f", shape: {}, budgetUsd: 1 }, contents))
    },
    close: () => held.length && run(closeReservation(pick(held.slice(-4)), below(2) === 0)),
    fail: () => held.length && run(settle([failed(pick(held))])),
    disown: async () => run(removeEdges(sql`e.to_num = ${await anyTask()}`)),
    hide: async () => run(write(softDelete([await anyTask()], "test", undefined))),
    erase: async () => run(eraseTasks([await anyTask()])),
    prune: () => run(prune({ before: Date.now() + 1000 })),
    // What the first release does, which knows nothing of totals.
    insert: async () =>
      store.query(`INSERT INTO snap.costs (at, task_num, run_id, origin, nano_usd)
        VALUES (${Date.now()}, ${await anyTask()}, '${anyRun()}', 'metered', ${amount()})`),
    correct: () => store.query(`UPDATE snap.costs SET nano_usd = ${amount()} WHERE id = ${below(40)}`),
    remove: () => store.query(`DELETE FROM snap.costs ${someCosts()}`),
  }
  const changes = Object.entries(rare).concat(...Array(3).fill(Object.entries(frequent)))
  return async () => {
    const [name, change] = pick(changes)
    await change()
    return name
  }
}

describe.each(dialects)("on %s", (dialect) => {
  test("totals equal the sums after each of many random changes, and in a backup and an import", async () => {
    await using store = await newDatabase(dialect)
    const change = randomChanges(store, Number(process.env.SEED ?? 7))
    for (let step = 0; step < 200; step++) await expectTrueTotals(store, `step ${step}: ${await change()}`)
    for (const scope of ["day", "month", "run:r0", "run:r1"]) await store.run(setBudget(scope, 1))
    await store.run(foldChanges)
    await store.run(bookCost({ origin: "reported", nanoUsd: 5 }))
    const shown = await expectTrueTotals(store)
    expect(Object.values(shown).filter(({ spent }) => spent > 0).length).toBeGreaterThan(3)

    const [backup, snapshot] = [join(store.folder, "backup.db"), join(store.folder, "snapshot.json")]
    await store.run(backUp(backup))
    await using copy = connect(backup)
    expect(await expectTrueTotals(copy)).toEqual(shown)

    await store.query("UPDATE snap.tasks SET lease_until = 1 WHERE lease_until IS NOT NULL")
    await Bun.write(snapshot, (await snap(["export", "--db", backup])).stdout)
    expect(await snap(["import", snapshot, "--force", "--db", store.db])).toMatchObject({ code: 0 })
    await expectTrueTotals(store)
  }, 60_000)

  test("a budget reads its total and not the ledger, until a new day or month begins", async () => {
    await using store = await newDatabase(dialect)
    await store.run(enqueueGraph([draft({ budgetUsd: 1 })], { runId: "r" }))
    for (const scope of ["day", "month", "run:r"]) await store.run(setBudget(scope, 1))
    for (let count = 0; count < 40; count++) await store.run(bookCost({ taskNum: 1, origin: "reported", nanoUsd: 1 }))
    expect((await store.query("SELECT 1 FROM snap.cost_changes")).length).toBeLessThan(16)
    await store.run(foldChanges)

    // Time passes for the entries, unnoticed by the totals.
    await store.query(`UPDATE snap.costs SET at = at - ${40 * day}, task_num = NULL, run_id = NULL`)
    await store.query("DELETE FROM snap.cost_changes")
    const spent = async () => (await store.run(budgetsOver(1))).map((budget) => budget.spent)
    expect(await spent()).toEqual([40, 40, 40, 40])
    await store.query(`UPDATE snap.budget_totals SET since = since - ${40 * day} WHERE since > 0`)
    await store.run(bookCost({ taskNum: 1, origin: "reported", nanoUsd: 2 }))
    expect(await spent()).toEqual([2, 2, 42, 42])
    await store.run(foldChanges)
    expect(await spent()).toEqual([2, 2, 42, 42])
  })

  test("in a long chain of added tasks no changes pile up, and an erased link takes its spending along", async () => {
    await using store = await newDatabase(dialect)
    await store.run(enqueueGraph([draft({ budgetUsd: 1 }), ...Array.from({ length: 40 }, () => draft())]))
    await store.query("UPDATE snap.tasks SET added_by = num - 1 WHERE num > 1")
    for (const taskNum of [2, 41]) await store.run(bookCost({ taskNum, origin: "reported", nanoUsd: taskNum }))
    expect(await store.query("SELECT * FROM snap.cost_changes")).toEqual([])
    expect((await expectTrueTotals(store))["task:1"].spent).toBe(43)
    await store.run(eraseTasks([20]))
    expect((await expectTrueTotals(store))["task:1"].spent).toBe(2)
  })

  test("the first release's database has the right totals, and its running task's reservation is not lost", async () => {
    using copy = dialect === "sqlite" ? copyOfStored("0.1.0") : await postgresCopyOfStored("0.1.0")
    await using store = connect(copy.db)
    const before = await expectTrueTotals(store)
    const { spent, reserved } = before["run:stored"]
    expect(reserved).toBeGreaterThan(0)
    await store.run(foldChanges)
    expect(await expectTrueTotals(store)).toEqual(before)
    expect(await store.query("SELECT 1 FROM snap.budget_totals")).toHaveLength(Object.keys(before).length)

    const running = await store.query(
      `SELECT num, attempt, worker_id AS "workerId" FROM snap.tasks WHERE status = 'running'`,
    )
    await store.run(settle(running.map((token) => failed(token))))
    expect((await expectTrueTotals(store))["run:stored"]).toMatchObject({ spent: spent + reserved, reserved: 0 })
  })
})

test("on PostgreSQL totals equal the sums after random changes from several clients at once", async () => {
  await using store = await newDatabase("postgres")
  const clients = [1, 2, 3, 4].map((seed) => randomChanges(store, seed + Number(process.env.SEED ?? 0)))
  for (let round = 0; round < 15; round++) {
    await Promise.all(clients.map(async (change) => [await change(), await change(), await change(), await change()]))
    await expectTrueTotals(store, `round ${round}`)
  }
}, 60_000)

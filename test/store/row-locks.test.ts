/** PostgreSQL without a lock that spans the database: what is locked holds up nothing else, and no wake-up is lost. */
import { expect, test } from "bun:test"
import * as PgClient from "@effect/sql-pg/PgClient"
import { SQL } from "bun"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Redacted from "effect/Redacted"
import { SqlClient } from "effect/sql/SqlClient"
import { databaseLayerFromSqlClient, Tasks } from "../../src/effect.ts"
import { execute } from "../../src/store/connection/database.ts"
import { literal } from "../../src/store/connection/sql.ts"
import { transaction } from "../../src/store/connection/transaction.ts"
import { cancelTasks, retryTasks } from "../../src/store/tasks/control.ts"
import { enqueueGraph } from "../../src/store/tasks/enqueue.ts"
import { makeEventReader } from "../../src/store/tasks/event-reader.ts"
import { runRechecks } from "../../src/store/tasks/readiness.ts"
import { settle } from "../../src/store/tasks/settle.ts"
import { settleAndClaim } from "../../src/store/tasks/settle-and-claim.ts"
import { seeded } from "../chaos/graphs.ts"
import { child, single } from "../fixtures/claims.ts"
import { connect, newDatabase } from "../support/database.ts"
import { newEngine } from "../support/engine.ts"
import { fixture } from "../support/processes.ts"
import { claim, completed, draft, failed, jobs, statuses } from "../support/store.ts"

/** Does `work` in a transaction, and keeps that open until the function that this gives is called. */
const leaveOpen = async (run, within, work) => {
  const [done, release] = [Promise.withResolvers(), Promise.withResolvers()]
  const ended = run(
    within(Effect.flatMap(work, (value) => Effect.promise(() => done.resolve(value) ?? release.promise))),
  )
  const value = await Promise.race([done.promise, ended])
  return Object.assign(() => release.resolve() ?? ended, { value })
}
const inStore = (store, work, lock = "rows") => leaveOpen(store.run, (body) => transaction(lock, body), work)

const inApp = (db, isolation, work) => {
  const app = Tasks.layer.pipe(
    Layer.provide(databaseLayerFromSqlClient),
    Layer.provideMerge(PgClient.layer({ url: Redacted.make(db) })),
  )
  const within = (body) =>
    SqlClient.use((sql) =>
      sql.withTransaction(Effect.andThen(sql.unsafe(`SET TRANSACTION ISOLATION LEVEL ${isolation}`), body)),
    )
  return leaveOpen((effect) => Effect.runPromise(Effect.provide(effect, app)), within, Tasks.use(work))
}

test.each(["READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE"])(
  "an application's open transaction at %s holds up no task, and its dependent still runs",
  async (isolation) => {
    await using snap = await newEngine(fixture("claims.ts"), { dialect: "postgres" })
    const needed = await child.delay({ log: snap.log })
    await snap.reaches(needed, "running")
    const commit = await inApp(snap.db, isolation, (tasks) => tasks.enqueue(child, {}, { dependsOn: needed }))

    await Bun.write(`${snap.log}.go`, "")
    expect(await snap.engine.waitForCompletion(needed)).toBe(true)
    expect(await snap.engine.result(await single.delay({}, { dependsOn: needed }))).toBe("done")
    await commit()
    expect(await snap.engine.result(commit.value)).toBe("done")
  },
)

test("a change to stored tasks is refused in an application's transaction that would not see others' changes", async () => {
  await using store = await newDatabase("postgres")
  await store.run(enqueueGraph([draft()]))
  await expect(inApp(store.db, "REPEATABLE READ", (tasks) => tasks.cancel(1))).rejects.toThrow("or at READ COMMITTED")
  await (await inApp(store.db, "READ COMMITTED", (tasks) => tasks.cancel(1)))()
  expect(await statuses(store)).toEqual(["cancelled"])
})

test("while one client is stuck in a change of shape, with a task locked, all other tasks go on", async () => {
  await using snap = await newEngine(fixture("claims.ts"), { dialect: "postgres" })
  const [stuck, free] = await child.delayMany([{ log: snap.log }, { log: snap.log }])
  await snap.reaches(free, "running")
  const commit = await inStore(snap, execute(literal("SELECT 1 FROM snap.tasks WHERE num = 1 FOR UPDATE")), "graph")

  await Bun.write(`${snap.log}.go`, "")
  expect(await snap.engine.result(await single.delay({}, { dependsOn: free }))).toBe("done")
  expect((await snap.engine.describe(stuck)).status).toBe("running")
  await commit()
  expect(await snap.ended(stuck)).toMatchObject({ status: "completed", attempts: 1 })
})

test.each([
  ["completes", completed, "pending"],
  ["fails", failed, "skipped"],
])(
  "when one need completes while the other %s, neither waits, and their dependent learns of both",
  async (_, end, status) => {
    await using store = await newDatabase("postgres")
    const needs = await store.run(enqueueGraph([draft(), draft()]))
    await store.run(enqueueGraph([draft({ dependsOn: needs })]))
    await store.run(runRechecks)
    const [first, second] = await claim(store, 2)
    const commit = await inStore(store, settle([completed(first)]))
    expect(await store.run(settle([end(second)]))).toHaveLength(1)
    await store.run(runRechecks)
    await commit()
    await store.run(runRechecks)
    expect((await statuses(store))[2]).toBe(status)
    expect(await claim(store, 1)).toHaveLength(status === "pending" ? 1 : 0)
  },
)

test("a task that is enqueued while its need is being settled is not left waiting", async () => {
  await using store = await newDatabase("postgres")
  const needs = await store.run(enqueueGraph([draft()]))
  const commit = await inStore(store, settle((await claim(store, 1)).map((token) => completed(token))))
  await store.run(enqueueGraph([draft({ dependsOn: needs })]))
  await store.run(runRechecks)
  await commit()
  await store.run(runRechecks)
  expect(await claim(store, 1)).toHaveLength(1)
})

test("while one engine claims a limited name, another claims none of it, and other names as usual", async () => {
  await using store = await newDatabase("postgres")
  const kinds = [...jobs, { name: "limited", maxRetries: 0, limits: [{ kind: "concurrency", limit: 1 }] }]
  await store.run(enqueueGraph([draft({}, "limited"), draft({}, "limited")]))
  const commit = await inStore(store, settleAndClaim({ workerId: "a", lease: 60_000 }, [], kinds, { count: 1 }))
  await store.run(enqueueGraph([draft()]))
  expect((await claim(store, 3, { kinds })).map(({ num }) => num)).toEqual([3])
  await commit()
})

test("an event is delivered however late it commits, also to a reader that began meanwhile", async () => {
  await using store = await newDatabase("postgres")
  const early = await store.run(makeEventReader())
  const commit = await inStore(store, enqueueGraph([draft()]))
  await store.run(enqueueGraph([draft()]))
  const late = await store.run(makeEventReader())
  const read = async (reader) => (await store.run(reader)).map(({ taskNum }) => taskNum)
  expect(await read(early)).toEqual([2])
  for (let looks = 0; looks < 5; looks++) expect([await read(early), await read(late)]).toEqual([[], []])
  await commit()
  expect([await read(early), await read(late), await read(early)]).toEqual([[1], [1], []])
})

test.each(["pg_advisory_xact_lock", "pg_advisory_xact_lock_shared"])(
  "a process of version 0.1, which takes %s, can change no task",
  async (lock) => {
    await using store = await newDatabase("postgres")
    await store.run(enqueueGraph([draft()]))
    const old = `DO $$ BEGIN PERFORM ${lock}(${0x736e6170}); UPDATE snap.tasks SET status = 'running'; END $$`
    await using sql = new SQL(store.db, { max: 1 })
    await expect(sql.unsafe(old).then(() => {})).rejects.toThrow("upgraded by a newer snap")
    expect(await statuses(store)).toEqual(["pending"])
  },
)

test("six clients that enqueue, claim, settle, cancel and retry at once leave every task as its edges say", async () => {
  await using store = await newDatabase("postgres")
  const ids = await store.run(enqueueGraph([draft()]))
  const client = async (seed) => {
    await using own = connect(store.db)
    const [random, claimant] = [seeded(seed), { workerId: `w${seed}`, lease: 60_000 }]
    const recent = () => ids.at(-1 - random(Math.min(8, ids.length)))
    let ended = []
    for (let step = 0; step < 60 || ended.length > 0; step++) {
      const round = await own.run(settleAndClaim(claimant, ended, jobs, { count: step < 60 ? 2 : 0 }))
      ended = ended.filter(({ num }) => round.postponed.has(num))
      for (const { num, attempt } of round.claims)
        ended.push((random(6) ? completed : failed)({ num, attempt, ...claimant }))
      ids.push(...(await own.run(enqueueGraph([draft({ dependsOn: [recent(), recent()], after: recent() })]))))
      if (random(10) === 0) await own.run(cancelTasks({ nums: [ids.length - random(8)] }))
      if (random(3) === 0) await own.run(retryTasks({ name: "job" }))
    }
  }
  await Promise.all([1, 2, 3, 4, 5, 6].map(client))
  while (await store.run(runRechecks));

  const tasks = new Map(
    (await store.query("SELECT num, status, blocked FROM snap.tasks")).map((task) => [task.num, task]),
  )
  const edges = Map.groupBy(await store.query("SELECT * FROM snap.edges"), (edge) => edge.to_num)
  const stateOf = ({ from_num, rule }) => {
    const { status } = tasks.get(from_num)
    return status === "pending" ? 1 : status === "completed" || rule === "end" ? 0 : 2
  }
  for (const { num, status, blocked } of tasks.values()) {
    const into = edges.get(num) ?? []
    const worst = Math.max(0, ...into.map(stateOf))
    expect(into.map(({ state }) => state)).toEqual(into.map(stateOf))
    expect({ num, blocked }).toEqual({ num, blocked: Math.min(1, worst) })
    if (status === "pending" || status === "skipped")
      expect({ num, status }).toEqual({ num, status: worst === 2 ? "skipped" : "pending" })
  }
  expect([...tasks.values()].filter(({ status }) => status === "completed").length).toBeGreaterThan(20)
})

/** The store on PostgreSQL, across a network that misbehaves. */
import { afterAll, beforeAll, describe, expect, test } from "bun:test"
import * as PgClient from "@effect/sql-pg/PgClient"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Logger from "effect/Logger"
import * as ManagedRuntime from "effect/ManagedRuntime"
import * as Redacted from "effect/Redacted"
import { Database, execute, onOwnConnection } from "../../src/store/connection/database.ts"
import { databaseLayer, databaseLayerFromSqlClient } from "../../src/store/connection/open.ts"
import { untilStored } from "../../src/store/connection/retry.ts"
import { sql } from "../../src/store/connection/sql.ts"
import { batch, snapshot, transaction, write } from "../../src/store/connection/transaction.ts"
import { snap } from "../support/cli.ts"
import { connect, newDatabase } from "../support/database.ts"
import { hasPgBouncer, startPgBouncer } from "../support/pgbouncer.ts"
import { newSharedDatabase } from "../support/postgres.ts"
import { until } from "../support/processes.ts"
import { startProxy } from "../support/proxy.ts"

let direct = null
beforeAll(async () => {
  direct = await newDatabase("postgres")
  await direct.query("CREATE TABLE notes (id BIGINT GENERATED ALWAYS AS IDENTITY, text TEXT)")
})
afterAll(() => {
  delete process.env.SNAP_DB_TIMEOUT
  return direct?.[Symbol.asyncDispose]()
})

const own = (db) => databaseLayer({ db })
const applications = (db) => Layer.provide(databaseLayerFromSqlClient, PgClient.layer({ url: Redacted.make(db) }))

/** A connection through a proxy, with what it logs, and a statement that leaves one note each time it is stored. */
const connectBadly = async (url = direct.db, layer = own, timeout = "200ms") => {
  process.env.SNAP_DB_TIMEOUT = timeout
  const proxy = await startProxy(url)
  const [logged, text] = [[], crypto.randomUUID()]
  const logger = Logger.layer([Logger.make(({ message }) => logged.push(String(message)))])
  const runtime = ManagedRuntime.make(Layer.provideMerge(layer(proxy.url), logger))
  return {
    proxy,
    logged,
    run: (effect) => runtime.runPromise(effect),
    note: sql`INSERT INTO notes (text) VALUES (${text}) RETURNING id`,
    notes: () => direct.query(`SELECT id FROM notes WHERE text = '${text}'`),
    [Symbol.asyncDispose]: async () => {
      await runtime.dispose()
      await proxy[Symbol.asyncDispose]()
    },
  }
}

const itsCommit = /INSERT INTO notes.*COMMIT/s
const sleepOnServer = (seconds) => execute(sql`SELECT CAST(pg_sleep(${seconds}) AS TEXT)`)

describe.each([
  ["a transaction", (note) => write(execute(note))],
  ["a lone statement", execute],
])("%s", (_, store) => {
  test.each(["cut", "silence"])(
    "is stored once, and gives its result, when its commit's answer is lost: %s",
    async (how) => {
      await using bad = await connectBadly()
      const dropped = bad.proxy.dropReply(itsCommit, how)
      expect(await bad.run(store(bad.note))).toEqual(await dropped.then(bad.notes))
    },
  )

  test("is stored once when the answer to a statement before the commit is lost", async () => {
    await using bad = await connectBadly()
    const dropped = bad.proxy.dropReply(/INSERT INTO notes/, "silence")
    expect(await bad.run(store(bad.note))).toEqual(await dropped.then(bad.notes))
  })
})

test("a batch takes one round trip, and is all or nothing", async () => {
  await using bad = await connectBadly()
  await bad.run(batch([]))
  const before = bad.proxy.roundTrips()
  const answers = await bad.run(batch([bad.note, sql`SELECT 7 AS seven`]))
  expect(bad.proxy.roundTrips() - before).toBe(1)
  expect(answers).toEqual([await bad.notes(), [{ seven: 7 }]])
  await expect(bad.run(batch([bad.note, sql`SELECT 1 / 0`]))).rejects.toThrow("division by zero")
  expect(await bad.notes()).toHaveLength(1)
})

test("a transaction takes two round trips beside its statements", async () => {
  await using bad = await connectBadly()
  await bad.run(batch([]))
  const before = bad.proxy.roundTrips()
  await bad.run(write(execute(bad.note)))
  expect(bad.proxy.roundTrips() - before).toBe(3)
})

test("a batch whose answer is lost says so, and is stored once", async () => {
  await using bad = await connectBadly()
  bad.proxy.dropReply(itsCommit)
  expect(await bad.run(batch([bad.note]))).toBeUndefined()
  expect(await bad.notes()).toHaveLength(1)
})

test("a commit that arrives after it was given up and repeated stores nothing", async () => {
  // Or snap would end the backend before the commit reached it.
  await using bad = await connectBadly(direct.db, own, "1h")
  const lastId = async () =>
    (await direct.query("SELECT pg_sequence_last_value(pg_get_serial_sequence('notes', 'id')) AS last"))[0].last
  const held = bad.proxy.holdRequest(itsCommit)
  const [stored] = await bad.run(batch([bad.note]))
  ;(await held).deliver()
  await until(async () => (await lastId()) > stored[0].id, "the late statement to run")
  await until(
    async () =>
      (
        await direct.query(
          "SELECT 1 FROM pg_locks WHERE relation = 'notes'::regclass AND database = (SELECT oid FROM pg_database WHERE datname = current_database())",
        )
      ).length === 0,
  )
  expect(await bad.notes()).toEqual(stored)
})

test("a transaction whose commit never arrives loses its locks, and is repeated", async () => {
  await using bad = await connectBadly()
  bad.proxy.holdRequest(itsCommit, "silence")
  const locked = execute(sql`LOCK TABLE notes`)
  // The server itself would wait a minute to end this kind.
  expect(await bad.run(transaction("none", Effect.andThen(locked, execute(bad.note))))).toEqual(await bad.notes())
})

test("a migration whose answer is lost is applied once", async () => {
  await using bad = await connectBadly(await newSharedDatabase())
  const dropped = bad.proxy.dropReply(/CREATE TABLE.*COMMIT/s)
  expect(await bad.run(execute(sql`SELECT 1 FROM snap.tasks`))).toEqual([])
  await dropped
})

test("while the database stays out of reach, a caller is told of the doubt, and one who would repeat the write waits", async () => {
  await using bad = await connectBadly()
  await using patient = await connectBadly()
  const [told, waited] = [
    [bad, execute(bad.note)],
    [patient, untilStored(execute(patient.note))],
  ].map(([{ proxy, run }, store]) => {
    proxy.dropReply(itsCommit).then(proxy.refuse)
    return run(store)
  })
  await expect(told).rejects.toThrow("may or may not be stored")
  await until(() => patient.logged.some((line) => line.includes("whether a commit was stored")))
  patient.proxy.heal()
  expect(await waited).toEqual(await patient.notes())
})

test.each([
  ["snap's own", own],
  ["an application's", applications],
])("on %s client, silent connections are replaced all at once, and snap says so", async (_, layer) => {
  await using bad = await connectBadly(direct.db, layer)
  await bad.run(Effect.all(Array(4).fill(sleepOnServer(0.05)), { concurrency: 4 }))
  bad.proxy.silence()
  expect(await bad.run(execute(sql`SELECT 1 AS one`))).toEqual([{ one: 1 }])
  expect(bad.logged).toEqual([
    expect.stringContaining("has not answered for"),
    expect.stringContaining("answers again"),
  ])
})

test("a silent LISTEN connection is replaced, and changes are heard again", async () => {
  await using bad = await connectBadly()
  const listen = Effect.gen(function* () {
    // It would not poll for an hour. Each new LISTEN wakes it once.
    const watcher = yield* (yield* Database).changes.watch(3_600_000)
    yield* watcher.next()
    bad.proxy.silence()
    yield* watcher.next()
    yield* Effect.promise(() => direct.run(write(execute(bad.note))))
    yield* watcher.next()
  })
  await bad.run(Effect.scoped(listen))
  expect(bad.logged).toContainEqual(expect.stringContaining("has not answered for"))
})

test("long work is not cut off, and a long wait for a lock is logged once", async () => {
  await using bad = await connectBadly()
  await using holder = await connectBadly()
  await Promise.all([bad, holder].map(({ run }) => run(Effect.void)))
  let waiter = null
  const startWaiter = Effect.sync(() => {
    waiter = bad.run(write(execute(bad.note)))
  })
  await holder.run(write(Effect.andThen(startWaiter, sleepOnServer(1.2))))
  expect(await waiter).toEqual(await bad.notes())
  expect(holder.logged).toEqual([])
  expect(bad.logged).toEqual([expect.stringMatching(/has waited .* for a lock .* process \d+ \(snap, active\)/)])
})

test("an answer that keeps arriving is not cut off", async () => {
  await using bad = await connectBadly()
  await bad.run(Effect.void)
  bad.proxy.trickle(60)
  const [{ long }] = await bad.run(execute(sql`SELECT repeat('x', 15000) AS long`))
  expect([long.length, bad.logged]).toEqual([15_000, []])
})

test("work on its own connection passes a pool that is full", async () => {
  await using bad = await connectBadly()
  const { promise, resolve } = Promise.withResolvers()
  let holding = 0
  const hold = Effect.andThen(
    Effect.sync(() => holding++),
    Effect.promise(() => promise),
  )
  const held = Array.from({ length: 12 }, () => bad.run(transaction("none", hold)))
  await until(() => holding === 10)
  expect(await bad.run(onOwnConnection(execute(bad.note)))).toHaveLength(1)
  resolve()
  await Promise.all(held)
})

test("transactions set their isolation, whatever the server's default", async () => {
  await using other = await newDatabase("postgres")
  const name = new URL(other.db).pathname.slice(1)
  await direct.query(`ALTER DATABASE ${name} SET default_transaction_isolation = 'serializable'`)
  const level = sql`SELECT current_setting('transaction_isolation') AS level`
  const levels = [
    execute(level),
    write(execute(level)),
    Effect.map(batch([level]), ([rows]) => rows),
    snapshot(execute(level)),
  ]
  expect((await other.run(Effect.all(levels))).map(([{ level }]) => level)).toEqual([
    "serializable",
    "read committed",
    "read committed",
    "repeatable read",
  ])
})

test.skipIf(!hasPgBouncer)("behind PgBouncer, long work goes on and a lost commit is resolved", async () => {
  await using pooler = await startPgBouncer(direct.db)
  await using bad = await connectBadly(pooler.url)
  await bad.run(sleepOnServer(0.8))
  expect(bad.logged).toEqual([])
  const dropped = bad.proxy.dropReply(itsCommit, "silence")
  expect(await bad.run(execute(bad.note))).toEqual(await dropped.then(bad.notes))
})

test("a time-out that is no duration is refused", async () => {
  const { code, stderr } = await snap(["list", "--db", direct.db], { env: { SNAP_DB_TIMEOUT: "soon" } })
  expect([code === 0, stderr]).toEqual([false, expect.stringContaining("SNAP_DB_TIMEOUT must be a duration")])
})

test("a connection that was opened while the database was read-only is not kept", async () => {
  await using store = await newDatabase("postgres")
  await store.query("CREATE TABLE notes (text TEXT)")
  const name = new URL(store.db).pathname.slice(1)
  await direct.query(`ALTER DATABASE ${name} SET default_transaction_read_only = on`)
  await using late = connect(store.db)
  await expect(late.query("INSERT INTO notes VALUES ('a')")).rejects.toThrow("read-only")
  await direct.query(`ALTER DATABASE ${name} RESET default_transaction_read_only`)
  expect(await late.query("INSERT INTO notes VALUES ('b') RETURNING text")).toEqual([{ text: "b" }])
})

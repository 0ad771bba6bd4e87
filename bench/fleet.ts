/** Eight clients against one, on a PostgreSQL that is 2 ms away. Each does one thing at a time, so latency bounds it. */
import { join } from "node:path"
import { SQL } from "bun"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { Budgets, databaseLayer, Runs, Tasks, workflow } from "../src/effect.ts"
import { startPostgres } from "../test/support/postgres.ts"
import { startProxy } from "../test/support/proxy.ts"
import { interleaved, perSecond, type Row } from "./arena.ts"
import { budgeted, single } from "./contestants/tasks.ts"

const [latency, warmUp, seconds] = [2, 10_000, 5]

/** Forty lanes, in which each task needs two of the layer before, and one last task that needs them all. */
const lattice = workflow((flow) => {
  let layer = Array.from({ length: 40 }, () => flow.add(single))
  const all = [...layer]
  for (let depth = 0; depth < 300; depth++) {
    const before = layer
    layer = before.map((_, lane) =>
      flow.add(single, undefined, { dependsOn: [...before, ...before].slice(lane, lane + 2) }),
    )
    all.push(...layer)
  }
  flow.add(single, undefined, { dependsOn: all })
})

const works = {
  "Enqueuing with a dependency": { enqueues: true, prepare: Tasks.use((tasks) => tasks.enqueue(single)) },
  "Tasks of a graph": { enqueues: false, prepare: Runs.use((runs) => runs.submit(lattice)) },
  "Tasks under one shared budget": {
    enqueues: false,
    prepare: Effect.andThen(
      Budgets.use((budgets) => budgets.set("month", 1000)),
      Tasks.use((tasks) => tasks.enqueueMany(budgeted, Array(12_000))),
    ),
  },
}

const rateOf = async (db: string, { enqueues, prepare }: (typeof works)[keyof typeof works], count: number) => {
  const services = Layer.provide(Layer.mergeAll(Tasks.layer, Runs.layer, Budgets.layer), databaseLayer({ db }))
  await Effect.runPromise(Effect.provide<unknown, unknown, Tasks | Runs | Budgets>(prepare, services))
  await using networks = new AsyncDisposableStack()
  const addresses: Array<string> = []
  while (addresses.length < count) addresses.push(networks.use(await startProxy(db, { latency })).url)
  await using sql = new SQL(db, { max: 1 })
  // As autovacuum would within a minute of so many new rows.
  await sql`ANALYZE`
  const command = [
    process.execPath,
    join(import.meta.dir, "contestants/fleet.js"),
    JSON.stringify({ addresses, enqueues }),
  ]
  const clients = Bun.spawn(command, { stdout: "pipe" })
  try {
    await clients.stdout.getReader().read()
    const doneAfter = async (millis: number) => {
      await Bun.sleep(millis)
      const [row] = await sql`SELECT COUNT(*) AS done FROM snap.tasks WHERE ${enqueues} OR status = 'completed'`
      return { done: Number(row.done), at: performance.now() }
    }
    const [first, last] = [await doneAfter(warmUp), await doneAfter(seconds * 1000)]
    return (last.done - first.done) / ((last.at - first.at) / 1000)
  } finally {
    clients.kill("SIGKILL")
    await clients.exited
  }
}

export const fleet = async (): Promise<Array<Row>> => {
  await using server = await startPostgres()
  const rows: Array<Row> = []
  for (const [name, work] of Object.entries(works)) {
    const withClients = (count: number) => async () => rateOf(await server.newDatabase(), work, count)
    const rates = await interleaved({ "eight clients": withClients(8), one: withClients(1) })
    const ratio = rates["eight clients"] / rates.one
    rows.push({ work: `${name}, through 2 ms`, figures: perSecond(rates), ratio, target: { atLeast: 4 } })
  }
  return rows
}

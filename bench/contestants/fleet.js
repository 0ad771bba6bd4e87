/**
 * The clients of a fleet, each of which does one thing at a time until they are killed. Each has its own address and
 * connections. They share a process, since eight runtimes that each compile the same code would fill two cores.
 */
import { Client, Engine } from "snap-orchestrator"
import { settings } from "./harness.js"
import { budgeted, single } from "./tasks.ts"

const enqueue = async (db) => {
  const client = new Client({ db })
  const { id: shared } = await client.describe(1)
  for (let last = shared; ; ) last = await client.enqueue(single, undefined, { dependsOn: [last, shared] })
}
const work = (db) => new Engine({ db, tasks: [single, budgeted], maxWorkers: 1 }).start()

const clients = settings.addresses.map(settings.enqueues ? enqueue : work)
console.log("ready")
await Promise.all(clients)

/** Claims in a database that also holds many tasks which cannot be claimed. */
import { Database } from "bun:sqlite"
import { dirname } from "node:path"
import { Engine } from "snap-orchestrator"
import { startMcp } from "../../test/support/mcp.ts"
import { median } from "../median.ts"
import { inputs, pollUntil, rateOf, report, settings } from "./harness.js"
import { inline } from "./tasks.ts"

const { mode, crowd, size, db } = settings
const engine = new Engine({
  db,
  tasks: ["tasks.ts", "limited-task.ts"].map((name) => `${import.meta.dir}/${name}`),
  maxWorkers: 100,
})
await inline.delay({}, { delay: "100 days" })
const file = new Database(db)
file.run("PRAGMA busy_timeout = 60000")

const insert = (count, prefix, { name, status = "pending", category = "waiting", blocked = 0 }) =>
  file.run(
    `INSERT INTO snap_tasks (id, name, title, input, status, category, priority, blocked, created_at, updated_at)
     WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ?)
     SELECT ? || printf('%08d', i), ?, 'A task', '{}', ?, ?, 5, ?, i, i FROM n`,
    [count, prefix, name, status, category, blocked],
  )

const fill = async () => {
  if (crowd === "held") {
    insert(size, "held", { name: "limited" })
    await engine.start()
    const unheld = file.query(`SELECT 1 FROM snap_tasks WHERE category = 'waiting' AND blocked = 0 AND due_at IS NULL
      AND held_by IS NULL AND name IS NOT NULL LIMIT 1`)
    await pollUntil(() => unheld.get() === null)
    return 0
  }
  if (crowd === "sleeping") {
    insert(size, "asleep", { name: "inline" })
    // As `ctx.sleep` leaves a task: started once, with a wait that it awaits, and due at that wait's deadline.
    file.run("UPDATE snap_tasks SET attempt = 1, due_at = ? + num WHERE id LIKE 'asleep%'", [Date.now() + 86_400_000])
    file.run(`INSERT INTO snap_waits (task_num, name, kind, deadline, is_awaited, created_at)
      SELECT num, 'nap', 'sleep', due_at, 1, created_at FROM snap_tasks WHERE id LIKE 'asleep%'`)
    return 0
  }
  const state = crowd === "finished" ? { status: "completed", category: "succeeded" } : { blocked: 1 }
  insert(size / 2, "code", { name: "inline", ...state })
  insert(size / 2, "agent", { name: null, ...state })
  file.run("INSERT INTO snap_edges SELECT 1, num, 'needs', 'success', 1 FROM snap_tasks WHERE blocked = 1")
  return 0
}

/** Milliseconds for a thousand tasks. */
const claim = async () => {
  await engine.start()
  const drain = async (count) => engine.waitForCompletion((await inline.delayMany(inputs(count))).at(-1))
  await drain(5000)
  return 1e6 / (await rateOf(20_000, () => drain(20_000)))
}

const overMcp = async () => {
  insert(200, `ready${Date.now()}`, { name: null })
  await using server = await startMcp({ cwd: dirname(db), env: { SNAP_DB: db } })
  const { worker_id } = await server.call("connect", {})
  const times = []
  for (let count = 0; count < 200; count++) {
    const call = () =>
      mode === "claim_next" ? server.call(mode, { worker_id }) : server.call("list_tasks", { ready: true })
    times.push(1000 / (await rateOf(1, call)))
  }
  return median(times)
}

const figure = await ({ fill, claim }[mode] ?? overMcp)()
await engine.stop(0)
report(figure)

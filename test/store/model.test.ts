/** Random operations on each store, compared after every step with a model that recomputes everything naively. */
import { expect, test } from "bun:test"
import * as fc from "fast-check"
import { codeCategories } from "../../src/graph/status.ts"
import { Engine } from "../../src/index.ts"
import { sql } from "../../src/store/connection/sql.ts"
import { releaseUnstarted } from "../../src/store/tasks/claim.ts"
import { cancelTasks, pauseTasks, resumeTasks, retryTasks } from "../../src/store/tasks/control.ts"
import { addEdges, removeEdges } from "../../src/store/tasks/edges.ts"
import { enqueueGraph } from "../../src/store/tasks/enqueue.ts"
import { reclaim } from "../../src/store/tasks/leases.ts"
import { eraseTasks } from "../../src/store/tasks/moves.ts"
import { settle } from "../../src/store/tasks/settle.ts"
import { importer } from "../fixtures/importer.ts"
import { dialects, newDatabase } from "../support/database.ts"
import { fixture } from "../support/processes.ts"
import { claim, completed, draft, failed } from "../support/store.ts"

const unsuccessful = ["failed", "dead", "skipped", "cancelled"]
const waiting = ["pending", "recovering"]

const [mostAtOnce, mostStarts, hour] = [1, 2, 3_600_000]
const limits = [
  { kind: "concurrency", limit: mostAtOnce },
  { kind: "rate", limit: mostStarts, per: hour },
]
const backoff = { initial: hour, factor: 1, max: hour }
const kinds = [
  { name: "job", maxRetries: 1, backoff, limits: [] },
  { name: "limited", maxRetries: 1, backoff, limits },
]

/** A task's `wait` is "start" or "backoff" while its time has not come. `collects` means that its handler has added tasks. */
class Model {
  tasks = []
  edges = []
  /** Of limited tasks, in the rate limit's present window. */
  starts = 0

  add(fields) {
    this.tasks.push({ status: "pending", attempt: 0, failures: 0, priority: 0, ...fields })
    return this.tasks.at(-1)
  }

  familyOf(task) {
    return [task, ...this.tasks.filter((each) => each.addedBy === task).flatMap((each) => this.familyOf(each))]
  }

  end(task, status) {
    task.status = status
    if (task.wait === "backoff") task.wait = undefined
  }

  /** Every task that may start now, in order. Collecting results is no start. */
  get claimable() {
    const isStart = (task) => task.name === "limited" && !task.collects
    const running = this.tasks.filter((task) => isStart(task) && task.status === "running").length
    let room = Math.min(mostAtOnce - running, mostStarts - this.starts)
    return this.tasks
      .filter((task) => waiting.includes(task.status) && !task.wait && !this.isBlocked(task))
      .sort((x, y) => y.priority - x.priority || x.num - y.num)
      .filter((task) => !isStart(task) || room-- > 0)
  }

  heldBy(token) {
    return this.tasks.find(
      ({ num, status, attempt, workerId }) =>
        num === token.num && status === "running" && attempt === token.attempt && workerId === token.workerId,
    )
  }

  runningOn(workerId) {
    return this.tasks.filter((task) => task.status === "running" && task.workerId === workerId)
  }

  into(task) {
    return this.edges.filter((edge) => edge.to === task)
  }

  isBlocked(task) {
    return this.into(task).some(
      ({ from, rule }) => from.status !== "completed" && (rule === "success" || !unsuccessful.includes(from.status)),
    )
  }

  leadsTo(from, to) {
    return from === to || this.edges.some((edge) => edge.from === from && this.leadsTo(edge.to, to))
  }

  /** A task is skipped exactly while something that it needs has ended without success. */
  settleDown() {
    for (const task of this.tasks) {
      const doomed = this.into(task).some(({ from, rule }) => rule === "success" && unsuccessful.includes(from.status))
      const before = task.status
      if (doomed && [...waiting, "paused"].includes(before)) this.end(task, "skipped")
      if (!doomed && before === "skipped") task.status = "pending"
      if (task.status !== before) return this.settleDown()
    }
  }

  get rows() {
    return this.tasks.map((task) => ({
      id: task.id,
      status: task.status,
      attempt: task.attempt,
      failures: task.failures,
      blocked: Number(this.isBlocked(task)),
      waits: Number(task.wait !== undefined),
    }))
  }
}

const rules = { needs: "success", follows: "end" }

const numberOf = async (store, id) => (await store.query(`SELECT num FROM snap.tasks WHERE id = '${id}'`))[0].num

/** Each does the same to the store and to the model. `a` and `b` are tasks picked at random. */
const operations = {
  async enqueue({ store, model, a, b, n }) {
    const links = [n & 1 && a && ["needs", a], n & 2 && b && ["follows", b]].filter(Boolean)
    const ids = (type) => links.filter(([each]) => each === type).map(([, task]) => task.id)
    const [name, priority, wait] = [n % 5 < 3 ? "limited" : "job", n % 3, n % 7 < 2 ? "start" : undefined]
    const options = { priority, dependsOn: ids("needs"), after: ids("follows"), delay: wait && hour }
    const [id] = await store.run(enqueueGraph([draft(options, name)]))
    const task = model.add({ id, num: await numberOf(store, id), name, priority, wait })
    model.edges.push(...links.map(([type, from]) => ({ from, to: task, rule: rules[type] })))
  },
  async claim({ store, model, n, tokens, seen }) {
    const [count, workerId] = [1 + (n % 3), `w${n % 2}`]
    const expected = model.claimable.slice(0, count)
    const claimed = await claim(store, count, { workerId, kinds })
    expect(claimed.map((token) => token.num)).toEqual(expected.map((task) => task.num))
    for (const task of expected) {
      const isFull = model.starts >= mostStarts
      if (task.name === "limited" && task.collects && isFull) seen.add("collects under a full limit")
      if (task.name === "limited" && !task.collects) model.starts++
      Object.assign(task, { status: "running", attempt: task.attempt + (task.collects ? 0 : 1), workerId })
    }
    tokens.push(...claimed)
  },
  /** Any token ever given out, so that many are stale. */
  async settle({ store, model, n, tokens }) {
    const token = tokens.at(-1 - ((n >> 2) % 4))
    if (!token) return
    const retried = { ...failed(token, "recovering"), retryIn: hour }
    const settlement = [completed(token), completed(token), failed(token), retried][n % 4]
    const task = model.heldBy(token)
    expect(await store.run(settle([settlement]))).toHaveLength(task ? 1 : 0)
    if (!task) return
    const failures = task.failures + (settlement.error ? 1 : 0)
    Object.assign(task, { status: settlement.status, failures, wait: settlement.retryIn && "backoff" })
  },
  /** A handler returns with tasks that it added. */
  async expand({ store, model, n, tokens }) {
    const token = tokens.findLast((each) => model.heldBy(each) && !model.heldBy(each).collects)
    if (!token) return
    const task = model.heldBy(token)
    const added = [draft({}, "job"), draft({}, "limited")].slice(0, n % 3 ? 1 : 2)
    await store.run(settle([{ ...completed(token), outcome: "expanded", status: "pending", added }]))
    Object.assign(task, { status: "pending", collects: true })
    for (const { id, name } of added) {
      const from = model.add({ id, num: await numberOf(store, id), name, addedBy: task })
      model.edges.push({ from, to: task, rule: "success" })
    }
  },
  /** An engine stops: it gives back what it had not started, and the rest is interrupted. Neither costs a retry. */
  async stop({ store, model, n }) {
    const workerId = `w${n % 2}`
    for (const task of model.runningOn(workerId)) {
      const token = { num: task.num, attempt: task.attempt, workerId }
      const hadStarted = (task.num + n) % 3 > 0
      await store.run(
        hadStarted ? settle([{ ...token, outcome: "interrupted", status: "pending" }]) : releaseUnstarted([token]),
      )
      Object.assign(task, { status: "pending", attempt: task.attempt - (hadStarted || task.collects ? 0 : 1) })
    }
  },
  async reclaim({ store, model, n }) {
    const deadWorkers = n % 3 ? ["w0", "w1"] : [`w${n % 2}`]
    await store.run(reclaim({ expired: true, deadWorkers }))
    for (const task of deadWorkers.flatMap((worker) => model.runningOn(worker))) {
      task.status = task.collects ? "pending" : task.failures++ < 1 ? "recovering" : "dead"
      if (task.status === "recovering") task.wait = "backoff"
    }
  },
  /** The time of one task comes, or every backoff and the rate limit's window run out. */
  async wait({ store, model, a, n }) {
    const due = n % 2 ? [a] : model.tasks.filter((task) => task.wait === "backoff")
    for (const task of due.filter((each) => each.wait)) {
      await store.query(`UPDATE snap.tasks SET due_at = 1 WHERE num = ${task.num}`)
      task.wait = undefined
    }
    if (n % 4 > 0) return
    await store.query("UPDATE snap.rate_starts SET expires_at = 1")
    model.starts = 0
  },
  async cancel({ store, model, a }) {
    await store.run(cancelTasks({ nums: [a.num] }))
    const family = model.familyOf(a).filter((task) => [...waiting, "running", "paused"].includes(task.status))
    for (const task of family) model.end(task, "cancelled")
  },
  async retry({ store, model, a: picked, n, seen }) {
    const a = (n % 2 && model.tasks.findLast(({ status }) => unsuccessful.includes(status))) || picked
    await store.run(retryTasks({ nums: [a.num] }))
    for (const task of model.familyOf(a).filter(({ status }) => ["failed", "dead", "cancelled"].includes(status))) {
      Object.assign(task, { status: "pending", failures: 0 })
      if (task.wait === "start") seen.add("comes back with its start time")
    }
  },
  async pause({ store, model, a }) {
    const resumes = a.status === "paused"
    await store.run((resumes ? resumeTasks : pauseTasks)({ nums: [a.num] }))
    for (const task of model.familyOf(a)) {
      if ((resumes ? ["paused"] : waiting).includes(task.status)) task.status = resumes ? "pending" : "paused"
    }
  },
  async link({ store, model, a, b, n }) {
    const type = n % 2 ? "needs" : "follows"
    const refusal = await store
      .run(addEdges([{ from: a.num, to: b.num, type, rule: rules[type] }]))
      .catch((error) => error._tag)
    expect(refusal).toBe(model.leadsTo(b, a) ? "DependencyCycle" : undefined)
    if (!refusal) model.edges.push({ from: a, to: b, rule: rules[type] })
  },
  async unlink({ store, model, a }) {
    await store.run(removeEdges(sql`e.to_num = ${a.num}`))
    model.edges = model.edges.filter((edge) => edge.to !== a)
  },
  async erase({ store, model, a }) {
    await store.run(eraseTasks([a.num]))
    model.tasks = model.tasks.filter((task) => task !== a)
    model.edges = model.edges.filter((edge) => edge.from !== a && edge.to !== a)
  },
}

const common = ["enqueue", "claim", "claim", "settle"]
const step = fc.record({
  name: fc.constantFrom(...Object.keys(operations), ...common, ...common, "expand", "wait", "reclaim"),
  picks: fc.tuple(fc.nat(99), fc.nat(99)),
  n: fc.nat(99),
})

const [seed, numRuns] = [Number(process.env.MODEL_SEED ?? 7), Number(process.env.MODEL_RUNS ?? 40)]

test.each(dialects)("%s agrees with the model", async (dialect) => {
  await using store = await newDatabase(dialect)
  const seen = new Set()
  await fc.assert(
    fc.asyncProperty(fc.array(step, { minLength: 20, maxLength: 80, size: "max" }), async (steps) => {
      await store.run(eraseTasks((await store.query("SELECT num FROM snap.tasks")).map((row) => row.num)))
      await store.query("DELETE FROM snap.rate_starts")
      const [model, tokens] = [new Model(), []]
      for (const { name, picks, n } of steps) {
        const [a, b] = picks.map((pick) => model.tasks[pick % model.tasks.length])
        await operations[a ? name : "enqueue"]({ store, model, tokens, seen, a, b, n })
        model.settleDown()
        const rows = await store.query(`
          SELECT id, status, attempt, failures, blocked, CASE WHEN due_at > 1 THEN 1 ELSE 0 END AS waits
          FROM snap.tasks ORDER BY num`)
        expect(rows).toEqual(model.rows)
        for (const task of model.tasks) seen.add(task.status)
      }
    }),
    { seed, numRuns },
  )
  expect(seen).toEqual(
    new Set([...Object.keys(codeCategories), "collects under a full limit", "comes back with its start time"]),
  )
})

test("engines that are stopped at any moment give the result of one that never was, and spend no retry", async () => {
  await using store = await newDatabase()
  const stop = fc.record({ afterEvents: fc.nat(12), timeout: fc.constantFrom(0, 4, 20) })
  await fc.assert(
    fc.asyncProperty(fc.array(stop, { minLength: 1, maxLength: 5 }), async (stops) => {
      await using engine = new Engine({ db: store.db, tasks: fixture("importer.ts"), maxWorkers: 3 })
      const [{ last }] = await store.query("SELECT COALESCE(MAX(id), 0) AS last FROM snap.events")
      const id = await importer.delay(2)
      for (const { afterEvents, timeout } of stops) {
        await engine.start()
        const [{ latest }] = await store.query("SELECT MAX(id) AS latest FROM snap.events")
        for await (const event of engine.events({ after: last })) {
          if (event.id >= latest + afterEvents || (event.taskId === id && event.status === "completed")) break
        }
        await engine.stop(timeout)
      }
      await engine.start()
      const leaf = { rows: 3, below: [] }
      const branch = { rows: 3, below: [leaf, leaf] }
      expect(await engine.result(id)).toEqual({ rows: 3, below: [branch, branch] })
    }),
    { seed, numRuns: numRuns / 2 },
  )
  const outcomes = await store.query("SELECT DISTINCT outcome FROM snap.attempts ORDER BY outcome")
  expect(outcomes.map(({ outcome }) => outcome)).toEqual(["completed", "expanded", "interrupted"])
})

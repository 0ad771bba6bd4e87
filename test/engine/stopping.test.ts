/** A deploy: what becomes of the tasks that are running when a worker is told to stop. */
import { expect, test } from "bun:test"
import { writeFileSync } from "node:fs"
import { byIsolation, effect, program, timed } from "../fixtures/stopping.ts"
import { newEngine } from "../support/engine.ts"
import { fixture, startWorker, until } from "../support/processes.ts"

const tasks = fixture("stopping.ts")
const everywhere = Object.values(byIsolation)

/** Starts the tasks, stops their worker, lets `meanwhile` act, and describes them once it has exited. */
const stopUnder = async (timeout, definitions, behaviour, meanwhile = () => {}) => {
  await using snap = await newEngine(tasks, { start: false })
  const ids = await Promise.all(definitions.map((definition) => definition.delay({ log: snap.log, behaviour })))
  await using worker = await startWorker(snap.db, tasks, { args: ["--stop-timeout", timeout] })
  await snap.entry(ids.length)
  worker.kill("SIGTERM")
  await worker.says(/stopping/)
  await meanwhile(snap)
  expect((await worker.ended()).code).toBe(0)
  return await Promise.all(ids.map((id) => snap.engine.describe(id)))
}

/** Two heartbeats go by first, so that a signal which fired at once would have had its effect. */
const letFinish = async (snap) => {
  const since = Date.now()
  await until(
    async () => (await snap.query(`SELECT 1 FROM snap.workers WHERE heartbeat_at <= ${since + 600}`)).length === 0,
  )
  writeFileSync(`${snap.log}.go`, "")
}

test("running tasks finish undisturbed, whether they pass the signal on, are Effects or run a program", async () => {
  const ended = await stopUnder("60s", [...everywhere, effect, program], "heeding", letFinish)
  expect(ended.map(({ status, attempts, result }) => [status, attempts, result.stdout ?? result])).toEqual([
    ...Array(4).fill(["completed", 1, "whole"]),
    ["completed", 1, "whole\n"],
  ])
})

test("the signal fires before the time runs out, and a checkpoint saved then is kept", async () => {
  for (const task of await stopUnder("3s", everywhere, "saving")) {
    expect(task).toMatchObject({
      status: "pending",
      checkpoints: [{ state: 7 }],
      history: [{ outcome: "interrupted" }],
    })
  }
})

test.each(["swallowing", "swallowingStep"])(
  "what is returned after the signal is not stored: %s",
  async (behaviour) => {
    for (const task of await stopUnder("2s", everywhere, behaviour)) {
      expect(task).toMatchObject({ status: "pending", result: null, checkpoints: [] })
      expect(task.history[0].error.cause.message).toContain("returned after ctx.signal had fired")
    }
  },
)

test("nor is what a handler returns once its process has been told to end", async () => {
  const [task] = await stopUnder("400ms", [byIsolation.process], "trapping")
  expect(task).toMatchObject({ status: "pending", result: null })
})

test("a step that swallows a time-out is not stored either", async () => {
  await using snap = await newEngine(tasks)
  const task = await snap.reaches(await timed.delay({ log: snap.log, behaviour: "swallowingStep" }), "recovering")
  expect(task).toMatchObject({ checkpoints: [], history: [{ outcome: "timed_out" }] })
})

test.each([
  ["declining", "60s", letFinish],
  ["decliningLate", "2s", () => {}],
])("a final error of the task's own fails it: %s", async (behaviour, timeout, meanwhile) => {
  for (const task of await stopUnder(timeout, everywhere, behaviour, meanwhile)) {
    expect(task).toMatchObject({ status: "failed", error: { name: "NonRetryableError", message: "declined" } })
  }
})

test("a final error that only wraps the abort does not", async () => {
  for (const task of await stopUnder("2s", everywhere, "wrapping")) {
    expect(task).toMatchObject({ status: "pending", error: { cause: { message: "the import failed" } } })
  }
})

test("a final error after a time-out is not retried", async () => {
  await using snap = await newEngine(tasks)
  const task = await snap.ended(await timed.delay({ log: snap.log, behaviour: "decliningLate" }))
  expect(task).toMatchObject({ status: "failed", attempts: 1, error: { message: "declined" } })
})

test("a task whose process gets the service manager's signal too spends no retry", async () => {
  const [task] = await stopUnder("60s", [byIsolation.process], "heeding", (snap) => process.kill(snap.entries()[0].pid))
  expect(task).toMatchObject({ status: "pending", history: [{ outcome: "interrupted", signal: "SIGTERM" }] })
})

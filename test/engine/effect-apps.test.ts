/** An engine as one layer of an application. */
import { expect, test } from "bun:test"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Logger from "effect/Logger"
import { databaseLayer, Engine, Spending, Tasks } from "../../src/effect.ts"
import * as main from "../../src/index.ts"
import { failing, ownLayer, paying, Shared, served, unlisted } from "../fixtures/app-tasks.ts"
import { newEngine } from "../support/engine.ts"

const inApp = (options, body, app = Layer.empty) =>
  Tasks.use((tasks) => Effect.gen(() => body(tasks))).pipe(
    Effect.provide(
      Layer.mergeAll(Tasks.layer, Engine.layer(options)).pipe(Layer.provide([databaseLayer({ db: ":memory:" }), app])),
    ),
    Effect.runPromise,
  )

test("inline handlers get the application's services, built once, with its logger and tracer", async () => {
  const logged = []
  let builds = 0
  const logger = Logger.layer([Logger.make(({ message }) => logged.push(...message))])
  const app = Layer.mergeAll(
    Layer.sync(Shared, () => ++builds),
    ownLayer,
    logger,
  )
  const results = await inApp(
    { tasks: [served], tracing: true, maxWorkers: 1 },
    function* (tasks) {
      const ids = yield* tasks.enqueueMany(served, [undefined, undefined])
      const other = yield* tasks.enqueue(unlisted)
      const found = yield* Effect.forEach(ids, (id) => tasks.result(id))
      expect((yield* tasks.describe(other)).waiting).toStartWith("no worker knows this task")
      return found
    },
    app,
  )
  // The task's own layer is built for each attempt, although the application has built it too.
  expect(results).toEqual([2, 3].map((own) => ({ shared: 1, own, parent: "served" })))
  expect(logged).toEqual(["serving", "serving"])
})

test("definitions run in every isolation, and a typed failure reaches the caller where a defect does not", () =>
  inApp({ tasks: failing }, function* (tasks) {
    for (const definition of failing) {
      const failure = (how) => Effect.flip(Effect.flatMap(tasks.enqueue(definition, how), tasks.result))
      expect((yield* failure("fail")).failure).toMatchObject({
        _tag: "Declined",
        code: 51,
        at: new Date(0),
        rows: new Set(Array(500).keys()),
        apiKey: "[secret]",
      })
      expect(yield* failure("die")).toMatchObject({
        _tag: "TaskFailed",
        failure: undefined,
        error: { tag: "Declined" },
      })
    }
  }))

test("spend runs an Effect under a reservation, and ctx.spend says that it does not", () =>
  inApp({ tasks: [paying] }, function* (tasks) {
    const ended = (slips) => Effect.flatMap(Effect.tap(tasks.enqueue(paying, slips), tasks.result), tasks.describe)
    expect(yield* ended(false)).toMatchObject({ costUsd: 0.00015, warnings: [] })
    expect(yield* ended(true)).toMatchObject({ costUsd: 0, warnings: [expect.stringContaining("did not run it")] })
  }))

test("a misspelt or senseless option is refused, and changes nothing", () =>
  inApp({ tasks: [paying] }, function* (tasks) {
    yield* tasks.result(yield* tasks.enqueue(paying))
    const spending = yield* Effect.provide(Spending, Layer.provide(Spending.layer, databaseLayer({ db: ":memory:" })))
    for (const [call, option] of [
      [tasks.prune({ olderThan: 0, dryrun: true }), "dryrun"],
      [tasks.retryFailed({ task: "other" }), "task"],
      [tasks.list({ limit: 1.5 }), "limit"],
      [spending.by("model", { since: new Date("x") }), "since"],
    ]) {
      expect(yield* Effect.flip(call)).toMatchObject({
        _tag: "InvalidInput",
        message: expect.stringContaining(`"${option}"`),
      })
    }
    expect(yield* tasks.list()).toHaveLength(1)
  }))

test("what is neither a path nor a definition is refused", async () => {
  await expect(inApp({ tasks: [{ name: "fake" }] }, function* () {})).rejects.toThrow("a path or a definition")
})

test("the promise API takes definitions, and rejects with the errors that it exports", async () => {
  await using snap = await newEngine(failing)
  const error = await snap.engine.result(await failing[0].delay("fail")).catch((thrown) => thrown)
  expect(error).toBeInstanceOf(main.TaskFailed)
  expect(error).not.toBeInstanceOf(main.RunFailed)
  expect(error.failure.code).toBe(51)
  await expect(snap.engine.describe(99)).rejects.toBeInstanceOf(main.TaskNotFound)
})

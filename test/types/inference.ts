/** Compiled by the test beside it. Each expected error that does not occur is an error itself. */
import * as Context from "effect/Context"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import {
  Client,
  Engine,
  type FailedTask,
  field,
  programTask,
  type Settled,
  secret,
  settled,
  TaskFailed,
  type TaskId,
  type TaskNode,
  task,
  workflow,
} from "snap-orchestrator"
import { type Database, Engine as EngineService, Snap } from "snap-orchestrator/effect"
import { z } from "zod"

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false
const is =
  <Expected>() =>
  <Actual>(_: Actual, ..._check: Same<Actual, Expected> extends true ? [] : [wrongType: never]) => {}

class Db extends Context.Service<Db, { size: number }>()("Db") {}
const dbLayer = Layer.succeed(Db, { size: 1 })
const size = Effect.gen(function* () {
  return (yield* Db).size
})

const count = task({ name: "count" }, async (input: { path: string }) => input.path.length)
const total = task({ name: "total" }, (input: { counts: number[]; at?: Date }) => ({ sum: input.counts.length }))
const nothing = task({ name: "nothing" }, () => "text")
const effectful = task({ name: "effectful", layer: dbLayer }, () => size)
const inlineLayer = task({ name: "inline-layer", layer: Layer.succeed(Db, { size: 1 }) }, () => size)
const parsed = task(
  { name: "parsed", input: z.string().transform(Number), output: z.number().transform(String) },
  (n) => n.toFixed().length,
)
const spawning = task({ name: "spawning" }, (paths: string[], ctx) => ({
  counts: paths.map((path) => ctx.add(count, { path })),
  token: secret("t"),
}))
const keyed = task(
  { name: "keyed", concurrency: { limit: 1, key: (input) => input.user } },
  (input: { user: string }) => input.user,
)
const git = programTask({ name: "git" }, (input: { ref: string }) => ["git", "show", input.ref])

// @ts-expect-error no layer provides Db
task({ name: "lacking" }, () => size)
// @ts-expect-error nor does this one
task({ name: "mislaid", layer: Layer.empty }, (_: number, ctx) => Effect.as(size, ctx.id))
task({ name: "contextual", layer: Layer.succeed(Db, { size: 1 }) }, (_: number, ctx) => Effect.as(size, ctx.id))
const tenant = z.object({ at: z.string().transform((text) => new Date(text)) })
task({ name: "raw-key", input: tenant, concurrency: { limit: 1, key: ({ at }) => at.slice(0, 4) } }, () => 1)
const owned = tenant.extend({ user: z.string() })
task(
  { name: "annotated", input: owned, concurrency: { limit: 1, key: (input: z.infer<typeof owned>) => input.user } },
  () => 1,
)
// @ts-expect-error a key function gets the input before the schema has converted it
task({ name: "late-key", input: tenant, concurrency: { limit: 1, key: ({ at }) => at.getFullYear() } }, () => 1)
// @ts-expect-error an unknown option
task({ name: "misspelt", retries: 3 }, () => 1)

const graph = workflow((flow) => {
  const counts = ["a", "b"].map((path) => flow.add(count, { path }))
  is<TaskNode<number, never>[]>()(counts)
  is<TaskNode<number, never>>()(flow.add(effectful))
  is<TaskNode<number, never>>()(flow.add(inlineLayer))
  is<TaskNode<string, never>>()(flow.add(parsed, "5"))
  is<TaskNode<{ counts: number[]; token: string }, never>>()(flow.add(spawning, ["a"]))
  is<TaskNode<{ readonly stdout: string; readonly truncated?: true }>>()(
    flow.add(git, { ref: flow.add(keyed, { user: secret("me") }) }),
  )
  flow.add(count, { path: flow.add(nothing) })
  flow.add(count, flow.agent<{ path: string }>({ title: "Choose a file" }))
  is<TaskNode<number, never>>()(field(field(flow.add(spawning, ["a"]), "counts"), 0))
  // @ts-expect-error the result has no such field
  field(flow.add(total, { counts }), "id")
  // @ts-expect-error a field of the wrong type
  flow.add(count, { path: field(flow.add(total, { counts }), "sum") })
  // @ts-expect-error a wrong field
  flow.add(count, { file: "a" })
  // @ts-expect-error a node of the wrong type
  flow.add(total, { counts: [flow.add(nothing)] })
  // @ts-expect-error a missing input
  flow.add(count)
  // @ts-expect-error the schema's input is text
  flow.add(parsed, 5)
  return { total: flow.add(total, { counts, at: new Date() }), all: counts, label: "x" }
})

is<Promise<{ total: { sum: number }; all: number[]; label: string }>>()(new Engine().run(graph))
is<Promise<TaskId<string, never>>>()(nothing.delay())
is<Promise<TaskId<number, never>[]>>()(count.delayMany([{ path: "a" }]))
// @ts-expect-error a wrong input
count.delay({ path: 1 })
Snap.use((snap) => snap.enqueue(count, { path: "a" }))
Snap.use((snap) => snap.submit(graph))
// @ts-expect-error a wrong input
Snap.use((snap) => snap.enqueue(count, { path: 1 }))

const engine = new Engine({ tasks: [count, "workflows"] })
is<number>()(await engine.result(await count.delay({ path: "a" })))
is<unknown>()(await engine.result("any id"))
is<Date>()(await engine.result<Date>(await count.delay({ path: "a" })))
// An id is still a string, and any id's type is any other's.
const ids = [await nothing.delay()]
ids.push(await count.delay({ path: "a" }), "text")
await engine
  .result(ids[0]?.trim() ?? 1)
  .catch((error: unknown) => error instanceof TaskFailed && is<string>()(error.status))

class Declined extends Data.TaggedError("Declined")<{ code: number; at: Date }> {}
class Mailer extends Context.Service<Mailer, { from: string }>()("Mailer") {}
const both = Effect.zipWith(size, Mailer, (n, { from }) => from.length + n)
const charge = task({ name: "charge", isolation: "inline" }, (n: number) =>
  n > 0 ? size : Effect.fail(new Declined({ code: n, at: new Date() })),
)
const partly = task({ name: "partly", isolation: "inline", layer: dbLayer }, () => both)
const needsOf = <R>(_: Layer.Layer<never, unknown, R>): [R] => [] as never
is<[Database]>()(needsOf(EngineService.layer()))
is<[Database]>()(needsOf(EngineService.layer({ tasks: [count, effectful, "workflows"] })))
is<[Database | Db]>()(needsOf(EngineService.layer({ tasks: charge })))
is<[Database | Db | Mailer]>()(needsOf(EngineService.layer({ tasks: [charge, partly, count, new URL("file:///a")] })))
is<[Database | Mailer]>()(needsOf(EngineService.layer({ tasks: [partly] })))
// @ts-expect-error an engine for promises has no services to give
new Engine({ tasks: [charge] })
// @ts-expect-error a process of its own has none either
task({ name: "apart", isolation: "pooled" }, () => size)
workflow((flow) => is<TaskNode<number, Declined>>()(flow.add(charge, 1)))

Snap.use((snap) =>
  snap.enqueue(charge, 1).pipe(
    Effect.flatMap((id) => snap.result(id)),
    Effect.map((result) => is<number>()(result)),
    Effect.catchTag("TaskFailed", ({ failure }) =>
      Effect.sync(
        () => failure && [is<"Declined">()(failure._tag), is<number>()(failure.code), is<Date>()(failure.at)],
      ),
    ),
  ),
)

const client = new Client()
const doubling = workflow((flow, params: { n: number }) => [flow.add(charge, params.n)])
is<number>()(await client.result(await client.enqueue(charge, 1, { key: "k", debounce: "1s" })))
is<Array<number>>()(await client.runResult(await client.submit(doubling, { params: { n: 1 } })))
// @ts-expect-error the input is a number
client.enqueue(charge, "1")
// @ts-expect-error and so is the parameter
client.submit(doubling, { params: { n: "1" } })
// @ts-expect-error a run is no task
client.complete({ run: "r" })

class OutOfStock extends Data.TaggedError("OutOfStock")<{ sku: string }> {}
const release = task({ name: "release" }, (failed: FailedTask<{ sku: string }, OutOfStock>) => failed.failure?.sku)
const alarm = task({ name: "alarm" }, (failed: FailedTask) => failed.error.message)
const reserve = task({ name: "reserve", onFailure: release }, (input: { sku: string }) =>
  input.sku === "" ? Effect.fail(new OutOfStock(input)) : Effect.succeed({ count: 1 }),
)
task({ name: "by-schema", input: z.object({ sku: z.string() }), onFailure: release }, ({ sku }) => sku)
task({ name: "any-input", onFailure: alarm }, (input: number) => input)
programTask({ name: "program", onFailure: alarm }, (input: { sku: string }) => ["echo", input.sku])
task({ name: "with-context", onFailure: release }, async (input: { sku: string }, ctx) => ctx.step("s", () => input))
// @ts-expect-error a handler that takes ctx is checked too
task({ name: "other-with-context", onFailure: release }, async (input: number, ctx) => ctx.step("s", () => input))
// @ts-expect-error the failed task has another input
task({ name: "other-input", onFailure: release }, (input: number) => input)
// @ts-expect-error the failed task has another failure
task({ name: "other-failure", onFailure: release }, (_: { sku: string }) => Effect.fail("no"))

const tally = task({ name: "tally" }, (outcomes: Array<Settled<{ count: number }, OutOfStock>>) =>
  outcomes.map((outcome) => (outcome.ok ? outcome.value.count : outcome.failure?.sku)),
)
workflow((flow) => {
  const reserved = flow.add(reserve, { sku: "a" })
  flow.add(tally, [reserved].map(settled))
  // @ts-expect-error a result is not an outcome
  flow.add(tally, [reserved])
  is<TaskNode<Settled<number, OutOfStock>, never>>()(settled(field(reserved, "count")))
  is<TaskNode<boolean, never>>()(field(settled(reserved), "ok"))
  is<TaskNode<{ fine: boolean }, never>>()(flow.agent({ title: "check", output: z.object({ fine: z.boolean() }) }))
  const output = Schema.toStandardJSONSchemaV1(Schema.Struct({ fine: Schema.Boolean }))
  is<TaskNode<{ readonly fine: boolean }, never>>()(flow.agent({ title: "check", output }))
})

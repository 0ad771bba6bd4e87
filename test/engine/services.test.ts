/** A program does what the commands do, through `snap-orchestrator/effect` alone. */
import { describe, expect, test } from "bun:test"
import * as Effect from "effect/Effect"
import { Budgets, databaseLayer, Engine, Runs, Spending, Tasks, task, workflow } from "snap-orchestrator/effect"
import { dialects, newDatabase } from "../support/database.ts"

const idle = task({ name: "idle" }, (n) => n)
const paid = task({ name: "paid", isolation: "inline" }, async (usd, ctx) => {
  await ctx.meter(
    {
      object: "chat.completion",
      model: "openai/gpt-4o",
      choices: [],
      usage: { prompt_tokens: 10, completion_tokens: 5, cost: usd },
    },
    { provider: "openrouter" },
  )
  return usd * 2
})
const pair = workflow((flow) => [flow.add(paid, 0.25), flow.add(paid, 0.5)])

const onNewDatabase = async (dialect, program) => {
  await using store = await newDatabase(dialect)
  await Effect.gen(program).pipe(
    Effect.provide([Tasks.layer, Runs.layer, Budgets.layer, Spending.layer]),
    Effect.provide(databaseLayer({ db: store.db })),
    Effect.runPromise,
  )
}
const refusal = (effect) => Effect.map(Effect.flip(effect), (error) => error._tag)

describe.each(dialects)("on %s", (dialect) => {
  test("a program lists, pauses, resumes, cancels, retries and prunes tasks", () =>
    onNewDatabase(dialect, function* () {
      const tasks = yield* Tasks
      const statuses = Effect.map(tasks.list(), (all) => all.map(({ status }) => status))
      const [first] = yield* tasks.enqueueMany(idle, [1, 2, 3])
      expect(yield* tasks.list({ before: 3, limit: 1 })).toMatchObject([{ number: 2, name: "idle", ready: true }])

      expect(yield* tasks.pause([first, 2], { reason: "a check", by: "ops" })).toEqual([1, 2])
      expect(yield* statuses).toEqual(["pending", "paused", "paused"])
      expect((yield* tasks.describe(1)).events.at(-1)).toMatchObject({ reason: "a check", worker: "ops" })
      expect(yield* tasks.resume(first)).toEqual([1])
      yield* tasks.pauseName("idle")
      expect(yield* tasks.overview).toMatchObject({ paused: ["idle"], counts: { paused: 1 } })
      expect(yield* tasks.resumeName("idle")).toEqual({ names: ["idle"], tasks: [2] })

      expect(yield* refusal(tasks.cancel([1, 99]))).toBe("NothingFound")
      expect(yield* refusal(tasks.retry(1))).toBe("NothingToChange")
      expect(yield* tasks.cancelName("idle")).toEqual([1, 2, 3])
      expect(yield* tasks.retry(3)).toEqual([3])
      expect(yield* statuses).toEqual(["pending", "cancelled", "cancelled"])

      expect(yield* refusal(tasks.prune({ olderThan: -1 }))).toBe("InvalidInput")
      expect(yield* tasks.prune({ olderThan: "1d" })).toEqual({ runs: 0, tasks: 0 })
      yield* Effect.repeat(tasks.prune({ olderThan: 0, dryRun: true }), { until: (found) => found.tasks === 2 })
      expect(yield* tasks.prune({ olderThan: 0 })).toEqual({ runs: 0, tasks: 2 })
      expect(yield* statuses).toEqual(["pending"])
    }))

  test("a program sets a run's budget, and reads its report and what it spent", () =>
    onNewDatabase(dialect, function* () {
      const [runs, budgets, spending] = [yield* Runs, yield* Budgets, yield* Spending]
      const run = yield* runs.submit(pair, { id: "nightly", budgetUsd: 1 })
      expect((yield* budgets.set(run, 3)).budget).toMatchObject({ scope: "run:nightly", limitUsd: 3 })
      expect((yield* budgets.lower(run, 2)).budget.limitUsd).toBe(2)
      expect(yield* refusal(budgets.lower(run, 5))).toBe("BudgetWouldRise")
      expect(yield* refusal(budgets.set("day", -1))).toBe("InvalidBudget")
      expect(yield* runs.status(run)).toBe("running")

      expect(yield* Effect.provide(runs.wait(run), Engine.layer({ tasks: [paid] }))).toBe("completed")
      expect(yield* runs.report(run)).toMatchObject({ status: "completed", result: [0.5, 1], costUsd: 0.75 })
      expect(yield* runs.list()).toMatchObject([{ id: run, status: "completed" }])
      expect(yield* budgets.covering(1)).toMatchObject([{ spentUsd: 0.75, leftUsd: 1.25 }])
      expect((yield* spending.by("name", { run })).rows).toMatchObject([{ key: "paid", costUsd: 0.75, entries: 2 }])
      expect((yield* spending.byTask({ task: 2 })).total.costUsd).toBe(0.5)
      expect((yield* spending.byPeriod("month", { until: new Date(1) })).rows).toEqual([])
      expect((yield* spending.forecast(pair, { workers: 1 })).total).toMatchObject({ count: 2, samples: 2 })

      expect((yield* budgets.remove(run)).budget).toBeNull()
      expect(yield* budgets.list()).toEqual([])
      for (const asked of [runs.status("other"), runs.wait("other"), spending.by("model", { run: "other" })])
        expect(yield* refusal(asked)).toBe("RunNotFound")
    }))
})

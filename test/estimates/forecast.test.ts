import { describe, expect, test } from "bun:test"
import * as fc from "fast-check"
import { forecastCost } from "../../src/estimate.ts"
import { task, workflow } from "../../src/index.ts"
import { forecastRun } from "../../src/spend/forecast-run.ts"
import { studentQuantile } from "../../src/spend/forecast-statistics.ts"
import { planWorkflow } from "../../src/tasks/plan.ts"
import { dialects, newDatabase } from "../support/database.ts"
import { seed } from "./support.ts"

describe("forecastCost", () => {
  test("Student's t matches the printed tables", () => {
    for (const [freedom, value] of [
      [1, 3.078],
      [2, 1.886],
      [5, 1.476],
      [30, 1.31],
    ]) {
      expect(studentQuantile(0.9, freedom)).toBeCloseTo(value, 3)
      expect(studentQuantile(0.1, freedom)).toBeCloseTo(-value, 3)
    }
  })

  test("is ordered and finite, adds means, and does not depend on the currency", () => {
    const cost = fc.oneof(fc.constant(0), fc.double({ min: 1e-9, max: 1e6, noNaN: true }))
    fc.assert(
      fc.property(fc.array(cost, { minLength: 1, maxLength: 40 }), fc.integer({ min: 0, max: 1000 }), (past, count) => {
        const { mean, p10, p50, p90 } = forecastCost(past, { count })
        expect(0 <= p10 && p10 <= p50 && p50 <= p90 && Number.isFinite(p90)).toBe(true)
        const close = (a, b) => expect(Math.abs(a - b)).toBeLessThanOrEqual(1e-6 * b)
        close(mean, (past.reduce((a, b) => a + b) / past.length) * count)
        close(
          forecastCost(
            past.map((value) => value * 4),
            { count },
          ).p50,
          p50 * 4,
        )
      }),
    )
  })

  test("is honest about free tasks, equal costs and a single sample", () => {
    expect(forecastCost([0, 0], { count: 9 })).toEqual({ mean: 0, p10: 0, p50: 0, p90: 0 })
    expect(forecastCost([2, 2, 2], { count: 5 })).toEqual({ mean: 10, p10: 10, p50: 10, p90: 10 })
    const cachedMostly = [0, 0, 0, 0, 0, 0, 0, 1, 1, 1]
    expect(forecastCost(cachedMostly)).toEqual({ mean: 0.3, p10: 0, p50: 0, p90: 1 })
    expect(forecastCost(cachedMostly, { count: 2 }).p10).toBe(0)
    expect(forecastCost(cachedMostly, { count: 100 }).p10).toBeWithin(5, 25)
    for (const count of [1, 50]) expect(forecastCost([1], { count }).p90).toBeGreaterThan(2 * count)
  })

  test("names what is wrong with its input", () => {
    expect(() => forecastCost([])).toThrow("at least one")
    expect(() => forecastCost([1, -1])).toThrow("pastCosts[1]")
    expect(() => forecastCost([1], { count: 1.5 })).toThrow("count")
  })
})

const named = (name, options = {}) => task({ name, ...options }, () => null)
const [ask, merge, fresh, single] = [named("ask"), named("merge"), named("fresh"), named("single", { concurrency: 1 })]

describe.each(dialects)("a workflow's forecast on %s", (dialect) => {
  const forecast = async (database, build, workers = 2) =>
    database.run(forecastRun(await database.run(planWorkflow(workflow(build), {})), { workers }))

  test("learns by name and title, and says what it does not know", async () => {
    await using database = await newDatabase(dialect)
    await seed(database, [
      { name: "ask", costs: [0.25, 0.75], millis: 1000 },
      { name: "ask", costs: [1], millis: 1000 },
      { name: "ask", costs: [5, null], millis: 1000 },
      { name: "ask", costs: [50], category: "failed" },
      { name: "merge", millis: 500 },
      { title: "ask", costs: [3], millis: 4000 },
    ])
    const { names, total } = await forecast(database, (flow) => {
      const merged = flow.add(merge, { parts: [1, 2, 3, 4].map(() => flow.add(ask, {})) })
      flow.add(fresh, {})
      flow.agent({ title: "ask", dependsOn: [merged] })
    })
    expect(names).toMatchObject([
      { name: "ask", count: 4, samples: 2, unpricedSamples: 1, cost: { mean: 4, p90: 4 }, durationMs: 1000 },
      { name: "merge", samples: 1, cost: { mean: 0, p90: 0 } },
      { name: "fresh", samples: 0, cost: null, durationMs: null },
      { name: "ask", kind: "agent", cost: { mean: 3 } },
    ])
    expect(total).toMatchObject({ count: 7, withoutHistory: 1, cost: { mean: 7 }, durationMs: 2000 + 500 + 4000 })
    expect((await forecast(database, (flow) => flow.add(fresh, {}))).total).toMatchObject({
      cost: null,
      durationMs: null,
    })
  })

  test("counts what a task adds while it runs, once that has ended, and keeps to concurrency limits", async () => {
    await using database = await newDatabase(dialect)
    await seed(database, [
      { num: 1, name: "merge", millis: 100 },
      { num: 2, name: "ask", addedBy: 1, costs: [1], millis: 1000 },
      { num: 3, name: "ask", addedBy: 2, costs: [2], millis: 1000 },
      { num: 4, name: "merge", millis: 100 },
      { num: 5, name: "ask", addedBy: 4, category: "waiting" },
      { num: 6, name: "single", millis: 300 },
    ])
    const { names, total } = await forecast(database, (flow) => flow.add(merge, {}), 1)
    expect(names).toMatchObject([{ samples: 1, addedTasks: 2, cost: { mean: 3 } }])
    expect(total.durationMs).toBe(2100)
    expect((await forecast(database, (flow) => [1, 2, 3].map(() => flow.add(single, {})), 10)).total.durationMs).toBe(
      900,
    )
  })

  test("finds tasks from long ago, and the costs of pruned ones", async () => {
    await using database = await newDatabase(dialect)
    await seed(database, [
      { num: 7, name: "ask", costs: [2] },
      { num: 8, name: "ask" },
      { num: 9, name: "merge", costs: [4] },
      { num: 5_000_000, name: "single" },
    ])
    await database.query("DELETE FROM snap.tasks WHERE num = 9")
    const { names } = await forecast(database, (flow) => [flow.add(ask, {}), flow.add(merge, {})])
    expect(names).toMatchObject([
      { samples: 2, cost: { mean: 1 } },
      { samples: 1, cost: { mean: 4 } },
    ])
  })
})

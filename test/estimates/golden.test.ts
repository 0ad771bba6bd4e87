import { describe, expect, test } from "bun:test"
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs"
import { dirname, join } from "node:path"
import { backtest } from "../../bench/backtest.ts"
import { importTokencast } from "../../src/compat/tokencast/import.ts"
import { applyFactors } from "../../src/spend/estimates/calibration.ts"
import { sharedData } from "../support/cli.ts"
import { newEstimator } from "./support.ts"

const goldenFile = join(sharedData, "estimator/golden.json")
const golden = existsSync(goldenFile) ? JSON.parse(readFileSync(goldenFile, "utf8")) : undefined

const goldenEstimator = () =>
  newEstimator(
    "sqlite",
    Object.fromEntries(
      Object.entries(golden.rates_usd_per_million).map(([model, rate]) => [
        model,
        {
          inputCostPer1M: rate.input,
          outputCostPer1M: rate.output,
          cacheReadCostPer1M: rate.cache_read,
          cacheCreationCostPer1M: rate.cache_write,
        },
      ]),
    ),
  )

/** snap keeps no factors file, so a recorded one is applied to the rows that snap worked out. */
const withFactors = (result, factors) => {
  const { size, pipeline_signature } = result.metadata
  const factor = (entry) => entry && { mean: entry.factor, samples: entry.n }
  const rows = result.steps.map((step) => ({
    ...step,
    isParallel: step.is_parallel,
    cost: step.expected,
    low: step.optimistic,
    high: step.pessimistic,
  }))
  const applied = applyFactors(rows, {
    steps: new Map(Object.entries(factors.step_factors ?? {}).map(([name, entry]) => [name, factor(entry)])),
    signature: factor(factors.signature_factors?.[pipeline_signature]),
    size: factor({ factor: factors[size], n: factors[`${size}_n`] ?? 0 }),
    global: factor({ factor: factors.global, n: factors.status === "active" ? 3 : 2 }),
  })
  return { ...result, ...applied }
}

describe.skipIf(golden === undefined)("tokencast's recorded results", () => {
  test("are matched, and differ where they show a defect", async () => {
    expect(golden.estimates).toHaveLength(40)
    for (const sample of golden.estimates) {
      await using snap = await goldenEstimator()
      for (const [path, lines] of Object.entries(sample.disk ?? {})) {
        mkdirSync(dirname(join(snap.folder, path)), { recursive: true })
        writeFileSync(join(snap.folder, path), "x\n".repeat(lines))
      }
      if (sample.agent_map) {
        writeFileSync(join(snap.folder, "agent-map.json"), JSON.stringify(sample.agent_map))
        await snap.run(importTokencast(snap.folder))
      }
      const plain = await snap.estimate(sample.input)
      const result = sample.factors ? withFactors(plain, sample.factors) : plain
      if (sample.defects) {
        expect(Math.abs(result.estimate.expected - sample.total[1]), sample.id).toBeGreaterThan(0.01)
        continue
      }
      const matches = (row, columns, expected) =>
        columns.forEach((column, index) => {
          if (typeof expected[index] === "string") expect(row[column], sample.id).toBe(expected[index])
          else expect(Math.abs(row[column] - expected[index]), sample.id).toBeLessThanOrEqual(golden.tolerance_usd)
        })
      matches(result.estimate, golden.total_columns, sample.total)
      expect(result.steps, sample.id).toHaveLength(sample.steps.length)
      for (const [index, step] of sample.steps.entries()) matches(result.steps[index], golden.step_columns, step)
      expect(result.metadata, sample.id).toMatchObject(sample.metadata)
    }
  })

  test("import with every valid record learned from, outliers too", async () => {
    for (const { id, history, factors } of golden.calibrations) {
      await using snap = await goldenEstimator()
      writeFileSync(join(snap.folder, "history.jsonl"), history.map((line) => JSON.stringify(line)).join("\n"))
      expect((await snap.run(importTokencast(snap.folder))).learned, id).toBe(factors.total_records)
      expect((await snap.status()).health.clean_sample_count, id).toBe(factors.total_records)
    }
  })
})

const costs = join(sharedData, "agent-costs")

test.skipIf(!existsSync(costs))("80% intervals hold about 80% of real agents' costs", () => {
  const { single, sumOf50 } = backtest(costs)
  expect(sumOf50.trials).toBe(308)
  expect(single.coverage).toBeWithin(0.76, 0.84)
  expect(sumOf50.coverage).toBeWithin(0.75, 0.85)
  expect(single.pinball).toBeLessThanOrEqual(0.215)
  expect(sumOf50.error).toBeLessThanOrEqual(0.12)
})

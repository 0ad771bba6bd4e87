import { describe, expect, setSystemTime, test } from "bun:test"
import { readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { estimateCost, getCostHistory, reportSession, reportStepCost } from "../../src/estimate.ts"
import { offlineTableRelease } from "../../src/spend/estimates/rates.ts"
import { setExcluded } from "../../src/store/spend/estimates/records.ts"
import { root, tempFolder } from "../support/cli.ts"
import { dialects } from "../support/database.ts"
import { newEstimator, pinnedRates, smallPlan } from "./support.ts"

const raw = 0.845498
const fullPlan = { size: "M", files: 5, complexity: "medium" }

describe("an estimate without history", () => {
  test("counts tokens, and says that its range is a rule of thumb", async () => {
    await using snap = await newEstimator()
    const result = await snap.estimate({ size: "XS", files: 0, complexity: "medium", steps: ["Architect Agent"] })
    // 21,000 tokens in and 10,000 out over 4 turns on Opus.
    const expected = (21_000 * 2.5 * (0.5 * 5 + 0.5 * (6.25 / 4 + 0.5 * 0.75)) + 10_000 * 25) / 1e6
    expect(result.estimate.expected).toBeCloseTo(expected, 9)
    expect(result.estimate.pessimistic).toBeCloseTo(3 * expected, 9)
    expect(result.interval).toEqual({ basis: "fixed", level: null, samples: 0 })
    expect(result.text).toContain("rule of thumb")
    expect((await snap.estimate(smallPlan, { maxPlan: "5x" })).text).toContain("Warning: Claude Max 5x: about 275%")
    expect((await snap.estimate(smallPlan, { maxPlan: "9x" })).code).toBe("invalid_argument")
  })

  test("follows the price table", async () => {
    const free = { inputCostPer1M: 0, outputCostPer1M: 0 }
    await using snap = await newEstimator("sqlite", { ...pinnedRates, "claude-haiku-4-5": free })
    expect((await snap.estimate(smallPlan)).step_costs).toEqual({ Implementation: expect.closeTo(0.742866, 5), QA: 0 })
  })

  test("knows the age of the offline table", async () => {
    await using snap = await newEstimator("sqlite", {})
    const { version } = JSON.parse(readFileSync(join(root, "node_modules/@pydantic/genai-prices/package.json"), "utf8"))
    expect(version, "Set offlineTableRelease to the new price table's version and day").toBe(
      offlineTableRelease.version,
    )
    const after = async (days) => {
      setSystemTime(Date.parse(offlineTableRelease.day) + days * 86_400_000)
      return (await snap.estimate(smallPlan).finally(() => setSystemTime())).metadata
    }
    expect(await after(89)).toMatchObject({ pricing_last_updated: offlineTableRelease.day, pricing_stale: false })
    expect((await after(91)).pricing_stale).toBe(true)
  })

  test("prices the review loop even if the plan lacks its two steps", async () => {
    await using snap = await newEstimator()
    const loop = async (plan) => (await snap.estimate(plan)).step_costs["PR Review Loop"]
    expect(await loop({ ...fullPlan, steps: ["qa"], review_cycles: 2 })).toBeCloseTo(await loop(fullPlan), 9)
  })

  test("gives new, binary and unlisted files a length", async () => {
    await using snap = await newEstimator()
    writeFileSync(join(snap.folder, "a.ts"), "x\n".repeat(600))
    writeFileSync(join(snap.folder, "logo.PNG"), "x\n".repeat(600))
    const plan = { ...fullPlan, file_paths: ["a.ts", "./a.ts", "logo.PNG", "new.ts", "."] }
    expect((await snap.estimate({ ...plan, avg_file_lines: 20 })).metadata).toMatchObject({
      files_measured: 1,
      file_brackets: { small: 4, medium: 0, large: 1 },
    })
    const unmeasured = await snap.estimate({ ...fullPlan, file_paths: ["new.ts"] })
    expect(unmeasured.estimate).toEqual((await snap.estimate(fullPlan)).estimate)
  })

  test("resolves names in any case everywhere, refuses unknown ones, and needs two for a group", async () => {
    await using snap = await newEstimator()
    const steps = ["research", "ARCHITECT AGENT", "test", "staff_reviewer"]
    const result = await snap.estimate({ ...fullPlan, steps, parallel_groups: [["researcher", "architect"], ["test"]] })
    expect(result.steps.map((step) => [step.name, step.is_parallel])).toEqual([
      ["Research Agent", true],
      ["Architect Agent", true],
      ["Test Writing", false],
      ["Staff Review", false],
      ["PR Review Loop", false],
    ])
    const report = await snap.report({ actual_cost: 4, step_actuals: { TEST: 1, docs_updater: 2, Mine: 1 } })
    expect(report.step_actuals).toEqual({ "Test Writing": 1, "Docs Updater": 2, Mine: 1 })
    expect((await snap.estimate({ ...fullPlan, steps: ["deploy"] })).message).toMatch(/"deploy".*Research Agent.*QA/)
  })

  test("takes back every row that it prints, the review loop too", async () => {
    await using snap = await newEstimator()
    const plan = { ...fullPlan, parallel_groups: [["research", "architect", "PR Review Loop"]] }
    const first = await snap.estimate(plan)
    const steps = [...first.text.matchAll(/^\| (?!Step|Total|-)(.*?) +\|/gm)].map(([, name]) => name)
    expect(steps).toContainValues(["Research Agent (parallel)", "PR Review Loop"])
    expect((await snap.estimate({ ...plan, steps })).steps).toEqual(first.steps)

    const withLoop = { ...fullPlan, steps: ["qa", "pr-review-loop"] }
    expect((await snap.estimate(withLoop)).step_costs).toContainAllKeys(["QA", "PR Review Loop"])
    expect((await snap.estimate({ ...withLoop, review_cycles: 0 })).warnings).toEqual([
      "The PR Review Loop is left out, as review_cycles is 0.",
    ])
  })
})

describe.each(dialects)("learning on %s", (dialect) => {
  test.each([2, 4, 0.15])("a true bias of %p calibrates to just that, and stays", async (bias) => {
    await using snap = await newEstimator(dialect)
    for (const rounds of [3, 9]) {
      await snap.work(smallPlan, Array(rounds).fill(raw * bias))
      const { estimate, steps } = await snap.estimate(smallPlan)
      expect(estimate.expected / raw).toBeCloseTo(bias, 5)
      expect(steps[0].cal).toBe(`P:${bias.toFixed(2)}`)
    }
  })

  test("ranges are learned, the median is apart from the mean, and the total adds means", async () => {
    await using snap = await newEstimator(dialect)
    await snap.work(smallPlan, [1, 1, 2, 1, 10])
    const { estimate, interval, steps } = await snap.estimate(smallPlan)
    expect(interval).toEqual({ basis: "history", level: 0.8, samples: 5 })
    expect(estimate.expected).toBeCloseTo(3, 6)
    expect(estimate.expected).toBeCloseTo(steps[0].expected + steps[1].expected, 9)
    expect(estimate.median).toBeWithin(1, 2)
    expect(estimate.optimistic).toBeLessThan(1)
    expect(estimate.pessimistic).toBeWithin(5, 12)
  })

  test("a plan with a review loop matches its own signature, and the loop is calibrated", async () => {
    await using snap = await newEstimator(dialect)
    const before = await snap.estimate(fullPlan)
    await snap.work(fullPlan, Array(3).fill(before.estimate.expected / 2))
    expect((await snap.estimate(fullPlan)).steps.map((step) => step.cal)).toEqual(Array(9).fill("P:0.50"))
    expect((await snap.estimate({ ...fullPlan, steps: ["qa"] })).steps[0].cal).toBe("Z:0.50")
    expect((await snap.estimate({ ...smallPlan })).steps[0].cal).toBe("G:0.50")
  })

  test("steps' costs split the total that sessions have taught", async () => {
    await using snap = await newEstimator(dialect)
    await snap.work(smallPlan, [3, 3, 3], { step_actuals: { implement: 2.5 } })
    const { step_costs, steps } = await snap.estimate(smallPlan)
    expect(step_costs).toEqual({ Implementation: expect.closeTo(2.5, 6), QA: expect.closeTo(0.5, 6) })
    expect(steps[0].cal).toStartWith("S:")
  })

  test("history outweighs the count of tokens, for a size and for very many files", async () => {
    await using snap = await newEstimator(dialect)
    const large = (files) => ({ size: "L", files, complexity: "medium", steps: ["implement"] })
    const tiny = { size: "XS", files: 1, complexity: "low" }
    for (const files of [5, 10, 20, 40, 8, 30]) await snap.work(large(files), [files / 2])
    await snap.work(tiny, [0.2, 0.2, 0.2])
    expect((await snap.estimate(tiny)).estimate.expected).toBeCloseTo(0.2, 6)
    // By tokens it is $364, and in proportion to its files $50.
    expect((await snap.estimate(large(100))).estimate.expected).toBeWithin(45, 75)
  })

  test("history and status honour exclusion and windows", async () => {
    await using snap = await newEstimator(dialect)
    expect((await snap.status()).health.status).toBe("no_data")
    await snap.work(smallPlan, [1, 90])
    expect(await snap.status()).toMatchObject({ health: { status: "collecting" }, accuracy: null, recommendations: [] })
    await snap.work(smallPlan, [1, 1])
    const all = await snap.history({ include_outliers: true })
    expect(all.records.map((record) => record.actual_cost)).toEqual([1, 90, 1, 1])
    expect((await snap.history({ window: "3" })).summary).toMatchObject({ session_count: 2, outliers_left_out: 1 })
    await snap.run(setExcluded([all.records[1].id], true))
    expect((await snap.history({ window: "30d", include_outliers: true })).records).toHaveLength(3)
    expect((await snap.estimate(smallPlan)).estimate.expected).toBeCloseTo(1, 6)
    for (const window of ["0", "0d", "-1", "soon", 5])
      expect((await snap.history({ window })).code).toBe("invalid_window")
  })

  test("status counts misses on both sides, outliers too, and falling short is no improvement", async () => {
    await using snap = await newEstimator(dialect)
    for (const ratio of [1, 1, 4, 0.1, 0.05, 0.02]) {
      const { estimate } = await snap.estimate(smallPlan)
      const actual_cost = estimate.expected * ratio
      await snap.report({ actual_cost, review_cycles_actual: 4, step_actuals: { qa: actual_cost } })
    }
    const { accuracy, outliers, recommendations, health, cost_attribution } = await snap.status()
    expect(accuracy).toMatchObject({ trend: "degrading", pct_within_expected: 2 / 6, pct_within_pessimistic: 5 / 6 })
    expect(health).toMatchObject({ clean_sample_count: 6, active_factor_level: "per-step" })
    expect(cost_attribution.steps).toMatchObject([{ step: "QA", pct_of_total: 1 }])
    expect(outliers).toMatchObject({ count: 4, patterns: ["4 outliers have size S.", expect.any(String)] })
    expect(recommendations.map(({ type }) => type)).toEqual([
      "review_cycles_high",
      "high_outlier_rate",
      "step_dominance",
      ...Array(4).fill("session_outlier"),
    ])
  })
})

describe.each(dialects)("reports on %s", (dialect) => {
  test("steps and their session reach the ledger once, also after a correction", async () => {
    await using snap = await newEstimator(dialect)
    const { estimate_id } = await snap.estimate(smallPlan)
    await Promise.all([0.5, 0.5, 1].map((cost) => snap.step({ step_name: "implementer", cost })))
    const tokens = { tokens_in: 100_000, tokens_out: 20_000, tokens_cache_read: 1e6, tokens_cache_write: 80_000 }
    expect(await snap.step({ step_name: "qa", ...tokens })).toMatchObject({
      cost_this_call: 0.4,
      total_session_accumulated: 2.4,
    })
    expect(await snap.ledger()).toBe(2.4)
    expect(await snap.query("SELECT model, input_tokens FROM snap.costs WHERE model IS NOT NULL")).toEqual([
      { model: "claude-haiku-4-5", input_tokens: 1_180_000 },
    ])
    expect(await snap.report({ actual_cost: 3, step_actuals: { QA: 0.6 } })).toMatchObject({
      attribution_method: "mcp",
      step_actuals: { Implementation: 2, QA: 0.6 },
    })
    expect(await snap.ledger()).toBe(3)
    await snap.report({ actual_cost: 2, estimate_id })
    expect(await snap.ledger()).toBe(2)
    expect((await snap.history()).records).toMatchObject([{ id: estimate_id, actual_cost: 2 }])
  })

  test("an unknown model is unpriced, and a known one has its own price", async () => {
    await using snap = await newEstimator(dialect)
    await snap.estimate(smallPlan)
    const on = (model) => snap.step({ step_name: "qa", tokens_out: 1e5, model })
    expect(await on("acme-sonnet-9")).toMatchObject({
      cost_this_call: null,
      warning: expect.stringContaining("unpriced_model"),
    })
    expect(await snap.query("SELECT nano_usd, output_tokens FROM snap.costs")).toEqual([
      { nano_usd: null, output_tokens: 1e5 },
    ])
    expect((await on("claude-opus-4-5")).cost_this_call).toBe(2.5)
    // Many calls' tokens together are no long prompt, for which this model charges double.
    expect((await snap.step({ step_name: "qa", tokens_in: 1e6, model: "claude-sonnet-4-5" })).cost_this_call).toBe(3)
    expect((await on("opus")).cost_this_call).toBe(2.5)
  })

  test("sessions keep their estimates apart, and a closed one is never revived", async () => {
    await using snap = await newEstimator(dialect)
    const a = await snap.estimate(smallPlan, { session: "a" })
    const b = await snap.estimate(fullPlan, { session: "b" })
    expect((await snap.step({ step_name: "qa", cost: 1 }, { session: "c" })).code).toBe("no_active_estimate")
    expect((await snap.report({ actual_cost: 1 }, { session: "a" })).estimate_id).toBe(a.estimate_id)
    expect((await snap.report({ actual_cost: 1 }, { session: "a" })).warning).toBe("no_active_estimate")
    expect(await snap.report({ actual_cost: 0 }, { session: "b" })).toMatchObject({
      estimate_id: b.estimate_id,
      record_written: false,
    })
    expect((await snap.history()).records).toMatchObject([{ size: "S" }, { size: "unknown", ratio: null }])
  })
})

test("the library refuses with a code, in the order of its arguments", async () => {
  using folder = tempFolder()
  const options = { db: join(folder.path, "snap.db") }
  const refusals = [
    [estimateCost, { files: 1, complexity: "low" }, "missing_size"],
    [estimateCost, { ...smallPlan, files: 1.5 }, "invalid_argument"],
    [estimateCost, { ...smallPlan, colour: "red" }, "invalid_argument"],
    [reportStepCost, { cost: -1 }, "missing_step_name"],
    [reportStepCost, { step_name: " ", cost: -1 }, "invalid_step_name"],
    [reportStepCost, { step_name: "qa", cost: Number.NaN, tokens_in: -1 }, "invalid_cost"],
    [reportStepCost, { step_name: "qa", tokens_out: "5" }, "invalid_tokens"],
    [reportStepCost, { step_name: "qa", cost: 1 }, "no_active_estimate"],
    [reportSession, {}, "missing_actual_cost"],
    [reportSession, { actual_cost: 1e300 }, "invalid_cost"],
    [reportSession, { actual_cost: 1, step_actuals: { qa: -1 } }, "invalid_step_actual"],
    [reportSession, { actual_cost: 1, estimate_id: "x" }, "unknown_estimate"],
  ]
  for (const [call, input, error] of refusals)
    expect(await call(input, options)).toMatchObject({ error, message: expect.any(String) })
  expect((await reportStepCost({ step_name: "qa", tokens_out: -5 }, options)).field).toBe("tokens_out")
  expect((await getCostHistory({}, options)).summary).toMatchObject({ session_count: 0, mean_ratio: null })
  await estimateCost(smallPlan, options)
  expect((await reportStepCost({ step_name: "PR Review Loop" }, options)).warning).toMatch(
    /^no_cost_data.*; pr_review_loop_is_derived$/,
  )
})

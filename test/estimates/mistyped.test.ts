import { expect, test } from "bun:test"
import { estimateCost, reportSession } from "../../src/estimate.ts"
import { snap } from "../support/cli.ts"
import { newEstimator, smallPlan } from "./support.ts"

const plan = { size: "M", files: 5, complexity: "medium" }
const usual = [7.1, 8.2, 6.9, 7.5, 8.4, 7.3, 7.8]

test.each([
  ["a hundred times too much", usual, [420]],
  ["ten times too much", usual, [42]],
  ["a hundred times too little", usual, [0.075]],
  ["among the first three", usual.slice(0, 2), [420]],
  ["beside another", usual, [420, 0.075, 75_000]],
])("a cost that is %s draws a warning, and barely moves the estimate", async (_, before, mistakes) => {
  await using estimator = await newEstimator()
  await estimator.work(plan, before)
  for (const actual_cost of mistakes) {
    const { estimate_id } = await estimator.estimate(plan)
    const { warning, warnings } = await estimator.report({ actual_cost })
    expect(warnings).toEqual([expect.stringContaining(`snap calibration report COST --estimate ${estimate_id}`)])
    expect(warning).toBe(`unusual_cost: ${warnings[0]}`)
    expect((await estimator.history()).warnings[0]).toContain(estimate_id)
  }
  const { expected, optimistic, pessimistic } = (await estimator.estimate(plan)).estimate
  expect(expected).toBeWithin(7.3, 8)
  expect(optimistic).toBeGreaterThan(5)
  expect(pessimistic).toBeLessThan(11)
})

test("a mistake is seen among plans of many sizes, and a first large plan is not taken for one", async () => {
  await using estimator = await newEstimator()
  const sized = (files) => ({ size: "L", files, complexity: "medium", steps: ["implement"] })
  const expected = async (files) => (await estimator.estimate(sized(files))).estimate.expected
  await estimator.work(sized(2), [2, 2, 2])
  await estimator.work(sized(100), [20])
  // By the ratio of the small plans it would be $1,000.
  expect(await expected(100)).toBeWithin(20, 70)
  for (const files of [5, 10, 40]) await estimator.work(sized(files), [files / 2])
  const before = await expected(5)
  await estimator.work(sized(5), [250])
  expect((await expected(5)) / before).toBeWithin(0.9, 1.15)
})

test("an overrun that happens twice counts in full", async () => {
  await using estimator = await newEstimator()
  await estimator.work(smallPlan, [1, 1, 1, 40, 42])
  expect((await estimator.estimate(smallPlan)).estimate.expected).toBeCloseTo(17, 6)
})

test("a step's mistyped cost draws a warning, and barely moves the step's share", async () => {
  await using estimator = await newEstimator()
  await estimator.work(smallPlan, [1, 1, 1], { step_actuals: { qa: 0.2 } })
  await estimator.estimate(smallPlan)
  expect((await estimator.step({ step_name: "qa", cost: 20 })).warnings[0]).toMatch(/\$20.00 for QA.*step_actuals/)
  expect((await estimator.report({ actual_cost: 1 })).warnings[0]).toMatch(/QA is far above the total of \$1.00/)
  expect((await estimator.estimate(smallPlan)).step_costs.QA).toBeCloseTo(0.2, 6)
})

test("the library and the command warn too, and the advice corrects the record", async () => {
  await using estimator = await newEstimator()
  const { db } = estimator
  const { estimate_id } = await estimateCost(plan, { db })
  expect((await reportSession({ actual_cost: 420 }, { db })).warnings).toHaveLength(1)
  const report = (cost) => snap(["calibration", "report", cost, "--estimate", estimate_id, "--db", db])
  expect((await report("42")).stderr).toContain("warning: $42.00 is far from the estimate")
  expect(await report("4.20")).toMatchObject({ code: 0, stderr: "" })
  expect(await estimator.ledger()).toBe(4.2)
})

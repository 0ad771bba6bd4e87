import { appendFileSync, mkdirSync } from "node:fs"
import { dirname } from "node:path"
import * as Effect from "effect/Effect"
import { gatheringWarnings, withWarnings } from "../../src/graph/warnings.ts"
import * as PriceSources from "../../src/pricing/layers.ts"
import { estimateCost } from "../../src/spend/estimates/estimate.ts"
import { getCostHistory } from "../../src/spend/estimates/history.ts"
import { reportSession, reportStepCost } from "../../src/spend/estimates/reports.ts"
import { getCalibrationStatus } from "../../src/spend/estimates/status.ts"
import { trackEstimate } from "../../src/spend/estimates/tracking.ts"
import { execute } from "../../src/store/connection/database.ts"
import { sql } from "../../src/store/connection/sql.ts"
import { bookCost, toNanoUsd } from "../../src/store/spend/ledger.ts"
import { newDatabase } from "../support/database.ts"

const card = (input, output) => ({
  inputCostPer1M: input,
  outputCostPer1M: output,
  cacheReadCostPer1M: input / 10,
  cacheCreationCostPer1M: input * 1.25,
})

/** Fixed, so that no new price table moves a test's figures. */
export const pinnedRates = {
  "claude-sonnet-4-6": card(3, 15),
  "claude-opus-4-6": card(5, 25),
  "claude-haiku-4-5": card(1, 5),
}

export const smallPlan = { size: "S", files: 3, complexity: "medium", steps: ["implement", "qa"] }

/** The estimator on a new database, for `await using`. A refusal resolves to the error. */
export const newEstimator = async (dialect = "sqlite", rates = pinnedRates) => {
  const database = await newDatabase(dialect)
  const prices = PriceSources.chain(PriceSources.own(rates), PriceSources.offline)
  const calling =
    (call) =>
    (input = {}, options = {}) =>
      database.run(
        call(input, { projectDir: database.folder, ...options }).pipe(
          Effect.provide(prices),
          Effect.flatMap(withWarnings),
          gatheringWarnings(),
          Effect.catchTag("EstimateError", Effect.succeed),
        ),
      )
  const [estimate, report] = [calling(estimateCost), calling(reportSession)]
  return {
    ...database,
    estimate,
    report,
    step: calling(reportStepCost),
    history: calling(getCostHistory),
    status: calling(getCalibrationStatus),
    track: calling(trackEstimate),
    /** Estimates a plan and reports each of the costs for it in turn. */
    work: async (plan, costs, more = {}) => {
      for (const cost of costs) {
        await estimate(plan)
        await report({ actual_cost: cost, ...more })
      }
    },
    ledger: async () =>
      (await database.query("SELECT CAST(COALESCE(SUM(nano_usd), 0) AS BIGINT) AS n FROM snap.costs"))[0].n / 1e9,
  }
}

/** Appends a reply that costs `usd` on Haiku, in several lines as Claude Code writes it. */
export const addReply = (
  file,
  usd,
  { at = Date.now() + 5, model = "claude-haiku-4-5", usage = {}, padding = 0 } = {},
) => {
  const id = crypto.randomUUID()
  const line = (output_tokens) => ({
    type: "assistant",
    timestamp: new Date(at).toISOString(),
    requestId: `req_${id}`,
    message: { id, type: "message", model, usage: { input_tokens: 0, output_tokens, ...usage } },
  })
  const lines = [line(0), line(usd * 200_000), line(usd * 200_000), { type: "user", text: "x".repeat(padding) }]
  mkdirSync(dirname(file), { recursive: true })
  appendFileSync(file, lines.map((value) => `${JSON.stringify(value)}\n`).join(""))
}

/** Stores tasks as if they had run, each with its `costs` in dollars; `null` is an unknown price. */
export const seed = async (database, tasks) => {
  for (const [index, given] of tasks.entries()) {
    const { num = index + 1, category = "succeeded", millis = 0, costs = [], parent, ...task } = given
    await database.run(
      execute(sql`
        INSERT INTO snap.tasks (num, id, name, title, status, category, priority, run_id, added_by, created_at, updated_at,
          started_at, ended_at)
        VALUES (${num}, ${`t${num}`}, ${task.name}, ${task.title}, ${category}, ${category}, 0, ${task.run}, ${task.addedBy},
          0, 0, 0, ${category === "waiting" ? null : millis})`),
    )
    if (parent) await database.query(`INSERT INTO snap.edges VALUES (${parent}, ${num}, 'contains', 'parent', 0)`)
    for (const usd of costs) {
      const nanoUsd = usd === null ? null : toNanoUsd(usd)
      await database.run(bookCost({ taskNum: num, origin: "metered", nanoUsd, inputTokens: 10, ...task.entry }))
    }
  }
}

import { existsSync } from "node:fs"
import { setTimeout } from "node:timers/promises"
import { task, workflow } from "snap-orchestrator"

export const markup = '<img src=x onerror="document.title=1"><b>bold</b>'

const options = { isolation: "pooled", maxRetries: 0 }

/** Runs until the test makes the file. */
export const gather = task({ name: "gather", ...options }, async ({ gate }, ctx) => {
  console.log(`gathering ${markup}`)
  await ctx.checkpoint("opened", { page: 1 })
  while (!existsSync(gate)) await setTimeout(20)
  console.log("gathered")
  for (const _ of [1, 2]) await ctx.step("twice", () => {})
  return 8
})

export const piece = task({ name: "piece", ...options }, ({ index }) => index)

export const fragile = task({ name: "fragile", ...options }, async (_, ctx) => {
  if (ctx.attempt === 1) throw new Error(`broke on ${markup}`)
  const usage = { prompt_tokens: 1_000_000, completion_tokens: 0 }
  await ctx.meter({ id: "reply", object: "chat.completion", model: "gpt-4o-mini", choices: [], usage })
  return "mended"
})

export const publish = task({ name: "publish", ...options }, ({ verdict }) => verdict)

export const listen = task({ name: "listen", ...options }, (_, ctx) => ctx.waitFor("go", { timeout: "3 days" }))

export default workflow((flow, { gate }) => {
  const gathered = flow.add(gather, { gate, apiKey: "sk-never-to-be-shown" })
  const pieces = Array.from({ length: 8 }, (_, index) => flow.add(piece, { index, gathered }))
  const verdict = flow.agent({ title: `Approve ${markup}`, dependsOn: flow.add(fragile, { pieces }) })
  return flow.add(publish, { verdict })
})

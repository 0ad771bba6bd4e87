/** The tasks of the chaos run. Each notes in a journal what it was given, and returns a result unique to its attempt. */
import { task } from "snap-orchestrator"
import { note } from "../fixtures/notes.ts"

export const lease = 1500

export const limits = { concurrency: 2, rate: { limit: 20, per: 500 } }

const work = async ({ log, label, given, millis, throwsFirst }, ctx) => {
  note(log, { label, attempt: ctx.attempt, given })
  if (millis > 0) await new Promise((resolve) => setTimeout(resolve, millis))
  if (throwsFirst && ctx.attempt === 1) throw new Error("as planned")
  return `${label}@${ctx.attempt}`
}

const define = (name, options, handler = work) =>
  task({ name, maxRetries: 1000, backoff: { initial: 20, max: 200 }, ...options }, handler)

export const fresh = define("fresh", {})
export const pooled = define("pooled", { isolation: "pooled" })
export const inline = define("inline", { isolation: "inline" })
export const limited = define("limited", {
  isolation: "pooled",
  concurrency: { limit: limits.concurrency, key: (input) => input.tenant },
})
export const rated = define("rated", { isolation: "inline", rateLimit: limits.rate })

export const adding = define("adding", { isolation: "pooled" }, async (input, ctx) => {
  await work(input, ctx)
  return ctx.add(inline, { log: input.log, label: `${input.label}+`, given: [] })
})

export const signalCount = 3

/** Calls two tasks, and then takes its signals in races against short sleeps, whose losers must leave them alone. */
export const waiting = define("waiting", { isolation: "pooled" }, async (input, ctx) => {
  const child = (definition, n) =>
    ctx.call(`child ${n}`, definition, { ...input, label: `${input.label}/${n}`, given: [] })
  const got = await Promise.all([inline, pooled].map(child))
  for (let n = 0; got.length < 2 + signalCount; n++) {
    const first = await Promise.race([
      ctx.waitFor(`mail ${n}`, { signal: "mail" }),
      ctx.sleep(`nap ${n}`, 100 * 2 ** n),
    ])
    if (first) got.push(first.value)
  }
  return `${await work(input, ctx)}@${got}`
})

/** What a task that spends costs, about. */
export const usualCost = 3 * 0.0003

/** Three calls at once, of which nothing is reserved by hand, and whose errors it swallows as an SDK may. */
export const spending = define("spending", { isolation: "pooled" }, async (input, ctx) => {
  const request = { model: "gpt-4o-mini", max_tokens: 550, messages: [{ role: "user", content: input.label }] }
  const call = async (stream) =>
    (
      await fetch(`${input.url}/v1/chat/completions`, { method: "POST", body: JSON.stringify({ ...request, stream }) })
    ).text()
  const replies = await Promise.allSettled([false, false, true].map(call))
  const refusals = replies.filter(({ reason }) => reason?.name === "BudgetExceeded")
  return `${refusals.length > 0 ? "incomplete " : ""}${await work(input, ctx)}`
})

import { task } from "snap-orchestrator"

export const fresh = task({ name: "fresh" }, () => {})
export const pooled = task({ name: "pooled", isolation: "pooled" }, () => {})
export const inline = task({ name: "inline", isolation: "inline" }, () => {})
export const stamp = task({ name: "stamp" }, () => performance.timeOrigin + performance.now())

const reply = { object: "chat.completion", model: "gpt-4o-mini", usage: { prompt_tokens: 100, completion_tokens: 10 } }
export const budgeted = task({ name: "budgeted", isolation: "inline", maxRetries: 0 }, (_, ctx) =>
  ctx.spend(0.01, () => ctx.meter(reply)),
)
/** Without retries it is never claimed ahead, so each task costs its client a transaction of its own. */
export const single = task({ name: "single", isolation: "inline", maxRetries: 0 }, () => {})

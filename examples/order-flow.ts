/** An order that is reserved, paid, shipped and followed up, and released again if any of that goes wrong. */
import { type FailedTask, NonRetryableError, RetryAfterError, task } from "snap-orchestrator"

export interface Order {
  readonly id: string
  readonly sku: string
  readonly cents: number
}

/** The shop's own API. Each action names its order, so that one which is repeated changes nothing. */
const shop = async (action: string, body: object): Promise<Record<string, string>> => {
  if (!process.env.SHOP_URL) throw new NonRetryableError("Set SHOP_URL to the address of the shop's API.")
  const response = await fetch(`${process.env.SHOP_URL}/${action}`, { method: "POST", body: JSON.stringify(body) })
  if (response.status === 429) throw new RetryAfterError(response.headers.get("retry-after") ?? "1m")
  if (!response.ok) throw new Error(`${action} answered ${response.status}.`)
  return response.json()
}

export const ship = task({ name: "ship", maxRetries: 2 }, async (order: Order) => {
  const { tracking } = await shop("ship", order)
  return { tracking }
})

export const undo = task({ name: "undo-order" }, async ({ input }: FailedTask<Order>) => {
  await shop("refund", input)
  await shop("release", input)
})

export const order = task({ name: "order", onFailure: undo }, async (order: Order, ctx) => {
  await ctx.step("reserve", () => shop("reserve", order))

  const payment = await ctx.waitFor<{ cents: number }>("paid", { timeout: "3 days" })
  if (payment.timedOut) {
    await ctx.step("release", () => shop("release", order))
    return { status: "expired" }
  }
  if (payment.value.cents !== order.cents) throw new NonRetryableError("The wrong amount was paid.")

  const { tracking } = await ctx.call("ship", ship, order)
  await ctx.sleep("until it has arrived", "7 days")
  await ctx.step("ask for a review", () => shop("review", order))
  return { status: "delivered", tracking }
})

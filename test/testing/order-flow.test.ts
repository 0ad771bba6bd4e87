/** The example, tested as its user would, against a stand-in for the shop. */
import { afterAll, beforeEach, expect, test } from "bun:test"
import { order, ship } from "../../examples/order-flow.ts"
import { stub, TestEngine } from "../../src/testing.ts"

const day = 86_400_000
const lamp = { id: "17", sku: "lamp", cents: 4200 }
let actions = []
let answers = {}
const shop = Bun.serve({
  hostname: "127.0.0.1",
  port: 0,
  fetch: ({ url }) => {
    const action = new URL(url).pathname.slice(1)
    actions.push(action)
    return answers[action]?.shift() ?? Response.json({ tracking: "T1" })
  },
})
process.env.SHOP_URL = shop.url.origin
afterAll(() => shop.stop())
beforeEach(() => {
  ;[actions, answers] = [[], {}]
})

test("a paid order ships once the carrier allows it, and is followed up a week later", async () => {
  await using snap = new TestEngine({ tasks: [order, ship], now: new Date(0) })
  answers.ship = Array.from({ length: 4 }, () => new Response("", { status: 429, headers: { "retry-after": "3600" } }))
  const id = await snap.enqueue(order, lamp, { key: "17" })
  await snap.skip("2 days")
  await snap.signal("order:17", "paid", { cents: 4200 })
  expect(actions).toEqual(["reserve", "ship"])

  expect(await snap.result(id)).toEqual({ status: "delivered", tracking: "T1" })
  expect(actions).toEqual(["reserve", ...Array(5).fill("ship"), "review"])
  expect(await snap.now()).toEqual(new Date(9 * day + 4 * 3_600_000))
})

test("an unpaid order is released after three days, to the millisecond", async () => {
  await using snap = new TestEngine({ tasks: [order] })
  const id = await snap.enqueue(order, lamp)
  await snap.skip(3 * day - 1)
  expect(actions).toEqual(["reserve"])
  await snap.skip(1)
  expect(await snap.describe(id)).toMatchObject({ result: { status: "expired" } })
  expect(actions).toEqual(["reserve", "release"])
})

test("an order that cannot be shipped is undone", async () => {
  const failing = stub(ship, () => Promise.reject(new Error("no carrier")))
  await using snap = new TestEngine({ tasks: [order], stubs: [failing] })
  const id = await snap.enqueue(order, lamp)
  await snap.signal(id, "paid", { cents: 4200 })
  await expect(snap.result(id)).rejects.toThrow("no carrier")
  expect(await snap.calls(ship)).toEqual([lamp])
  expect((await snap.describe(2)).attempts).toBe(3)
  expect(actions).toEqual(["reserve", "refund", "release"])
})

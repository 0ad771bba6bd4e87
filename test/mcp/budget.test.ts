import { describe, expect, test } from "bun:test"
import { dialects } from "../support/database.ts"
import { sharedServer } from "./server.ts"

describe("the budget tool", () => {
  const shared = sharedServer("sqlite")
  const { call, refused, codeOf, add } = shared
  const limits = async (args) => (await call("budget", args)).budgets.map(({ scope, limit_usd }) => [scope, limit_usd])

  test("shows, sets and lowers budgets, and does not raise them", async () => {
    await add("epic")
    const { number } = await call("get", { task: "epic" })
    expect(await limits()).toEqual([])
    expect(await limits({ scope: "day", usd: 5 })).toEqual([["day", 5]])
    expect(await limits({ scope: "day", usd: 2 })).toEqual([["day", 2]])
    expect(await limits({ scope: "epic", usd: 1 })).toEqual([[`task:${number}`, 1]])
    expect(await refused("budget", { scope: "day", usd: 3 })).toEqual({
      code: "BUDGET_RAISE_REFUSED",
      message: expect.stringContaining('"snap budget set day 3"'),
    })
    expect(await codeOf("budget", { scope: number, usd: 1.01 })).toBe("BUDGET_RAISE_REFUSED")
    expect(await limits({ scope: "day", usd: null })).toEqual([["day", 2]])
    expect(await limits({ scope: `task:${number}` })).toEqual([[`task:${number}`, 1]])
    expect(await limits()).toHaveLength(2)
  })

  test("refuses bad arguments with the codes of the other tools", async () => {
    expect(await codeOf("budget", { usd: 1 })).toBe("MISSING_REQUIRED_FIELD")
    expect(await codeOf("budget", { scope: "week" })).toBe("TASK_NOT_FOUND")
    expect(await codeOf("budget", { scope: "day", usd: -1 })).toBe("INVALID_FIELD_VALUE")
  })

  test("a used-up budget refuses claims with the figures, until a server that may raise it does", async () => {
    await call("create_tree", { tree: { id: "epic", title: "Epic", children: [{ id: "part", title: "Part" }] } })
    await call("budget", { scope: "epic", usd: 1 })
    await call("log_metrics", { task: "part", cost_usd: 1.5 })
    expect((await call("budget")).budgets).toMatchObject([{ spent_usd: 1.5, reserved_usd: 0, left_usd: 0 }])
    for (const tool of ["claim", "claim_next"]) {
      expect(await refused(tool, { worker_id: "ann", task: "part" })).toEqual({
        code: "BUDGET_EXCEEDED",
        message: expect.stringContaining("$1.50 of $1.00"),
      })
    }
    const trusted = await shared.project.serve({ env: { SNAP_AGENTS_RAISE_BUDGETS: "true" } })
    expect((await trusted.call("budget", { scope: "epic", usd: 2 })).budgets).toMatchObject([{ left_usd: 0.5 }])
    expect((await call("claim_next", { worker_id: "ann" })).task.id).toBe("part")
  })
})

describe.each(dialects)("a task's budget on %s", (dialect) => {
  const shared = sharedServer(dialect)
  const { call, refused, codeOf, ids } = shared
  const node = (id, ...children) => ({ id, title: id, children })
  const spent = async () => (await call("budget", { scope: "epic" })).budgets[0].spent_usd
  const plan = async () => {
    await call("create_tree", { tree: node("epic", node("left", node("paid"), node("unpaid")), node("right")) })
    await call("create_tree", { tree: node("elsewhere", node("stray")) })
    await call("budget", { scope: "epic", usd: 1 })
    await call("log_metrics", { task: "paid", cost_usd: 0.75 })
  }

  test("keeps its subtasks, however an agent tries to move them out", async () => {
    await plan()
    const { number } = await call("get", { task: "epic" })
    expect(await refused("unlink", { from: "left", to: "unpaid", type: "contains" })).toEqual({
      code: "BUDGET_RAISE_REFUSED",
      message: expect.stringContaining(`"snap budget remove task:${number}"`),
    })
    expect(await codeOf("unlink", { from: "epic", to: "*", type: "contains" })).toBe("BUDGET_RAISE_REFUSED")
    expect(await codeOf("unlink", { from: "*", to: "right", type: "contains" })).toBe("BUDGET_RAISE_REFUSED")
    const out = { prev_from: "left", prev_to: "unpaid", from: "elsewhere", to: "unpaid" }
    const swap = { prev_from: "*", prev_to: ["unpaid", "stray"], from: "right", to: "stray" }
    for (const move of [out, swap]) {
      expect(await call("relink", move)).toMatchObject({
        success: false,
        error: expect.stringContaining(`a task out of the budget of task #${number}`),
      })
    }
    expect((await ids({ parent: "epic", recursive: true })).sort()).toEqual(["left", "paid", "right", "unpaid"])
  })

  test("keeps what was spent, however an agent tries to delete it", async () => {
    await plan()
    for (const how of [{ task: "paid" }, { task: "paid", obliterate: true }, { task: "left", cascade: true }]) {
      expect(await refused("delete", { worker_id: "ann", ...how })).toEqual({
        code: "BUDGET_RAISE_REFUSED",
        message: expect.stringContaining("what a task has spent"),
      })
    }
    expect(await spent()).toBe(0.75)
  })

  test("allows moves within it and into it, and deletions that free no money", async () => {
    await plan()
    const within = { prev_from: "left", prev_to: "paid", from: "right", to: "paid" }
    const into = { prev_from: "*", prev_to: ["stray", "paid"], from: "right", to: ["stray", "paid"] }
    for (const move of [within, into]) expect(await call("relink", move)).toMatchObject({ success: true })
    await call("delete", { worker_id: "ann", task: "left", cascade: true })
    expect(await spent()).toBe(0.75)
    await call("delete", { worker_id: "ann", task: "epic", cascade: true })
    expect(await ids({})).toEqual(["elsewhere"])
  })

  test("lets its subtasks go on a server that may raise budgets", async () => {
    await plan()
    const trusted = await shared.project.serve({ env: { SNAP_AGENTS_RAISE_BUDGETS: "true" } })
    await trusted.call("unlink", { from: "left", to: "paid", type: "contains" })
    expect(await spent()).toBe(0)
  })
})

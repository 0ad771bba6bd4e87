import { afterAll, beforeAll, describe, expect, test } from "bun:test"
import { join } from "node:path"
import { timeScale } from "../../src/dashboard/public/time-scale.js"
import { bookCost } from "../../src/store/spend/ledger.ts"
import { dialects } from "../support/database.ts"
import { fillLarge } from "./large.ts"
import { newDashboard, workflowFile } from "./support.ts"

describe.each(dialects)("on %s", (dialect) => {
  let ui = null
  let call = null
  const names = async (filters) => (await ui.read("tasks", filters)).rows.map(({ name }) => name)
  const change = (verb, targets, more) => ui.act("change", { verb, targets, ...more })

  beforeAll(async () => {
    ui = await newDashboard(dialect)
    await fillLarge(ui, 10_100)
    call = await ui.mcp()
    await call("connect", { worker_id: "builder" })
    await call("create", { id: "house", title: "Build a house", description: "With a chimney" })
    await call("create", {
      id: "roof",
      title: "Tile 100% of the roof",
      parent: "house",
      tags: ["high"],
      phase: "implement",
    })
    await call("create", { id: "walls", title: "Raise the walls", parent: "house", priority: 9 })
    await call("link", { from: "walls", to: "roof" })
    await call("claim", { worker_id: "builder", task: "walls" })
  })
  afterAll(() => ui?.[Symbol.asyncDispose]())

  test("a fan-out is one node, and opens with its failures first", async () => {
    const { tasks, folds, edges } = await ui.read("graph", { run: "wide" })
    expect(tasks.map(({ name }) => name)).toEqual(["split", "merge"])
    expect(folds.map(({ counts }) => counts.map(({ status, count }) => `${count} ${status}`))).toEqual([
      ["4998 completed", "1 failed", "4999 pending"],
    ])
    expect(edges.map(({ from, to }) => `${from} ${to}`).sort()).toEqual(["#1 *resize", "*resize #10000"])

    const opened = await ui.read("graph", { run: "wide", open: "resize" })
    expect(opened.tasks.map(({ number }) => number)).toContain(5000)
    expect(opened.tasks.length + opened.folds[0].counts.reduce((sum, { count }) => sum + count, 0)).toBe(10_000)
    expect((await ui.read("graph", { focus: "1" })).edges).toEqual(edges)
  })

  test("a graph is narrowed by type, depth and side", async () => {
    const around = async (more) => (await ui.read("graph", { focus: "walls", ...more })).tasks.map(({ id }) => id)
    expect(await around({})).toEqual(["house", "roof", "walls"])
    expect(await around({ type: "blocks" })).toEqual(["roof", "walls"])
    expect(await around({ side: "upstream" })).toEqual(["house", "walls"])
    expect(await around({ type: "contains", depth: 1 })).toEqual(["house", "walls"])
    expect((await ui.read("graph", { type: "contains" })).edges).toHaveLength(2)
  })

  test("the critical path follows what ended last", async () => {
    const { rows, criticalTasks } = await ui.read("timeline", { run: "wide", only: "critical" })
    expect([criticalTasks, ...rows.map(({ number }) => number)]).toEqual([2, 1, 5000])
    const second = await ui.read("timeline", { run: "wide", page: 2 })
    expect([second.total, second.rows.length, second.rows[0].number]).toEqual([10_000, 50, 51])
  })

  test("lists are searched, filtered, sorted and paged", async () => {
    expect(await names({ q: "CHIMNEY" })).toEqual(["Build a house"])
    expect(await names({ q: "%" })).toEqual(["Tile 100% of the roof"])
    expect(await names({ q: '"unclosed (' })).toEqual([])
    expect(await names({ q: "#10000" })).toEqual(["merge"])
    expect(await names({ tags: "high", phase: "implement" })).toEqual(["Tile 100% of the roof"])
    expect(await names({ owner: "builder" })).toEqual(["Raise the walls"])
    expect(await names({ parent: "house", sort: "priority" })).toEqual(["Raise the walls", "Tile 100% of the roof"])
    expect(await names({ kind: "agent", status: "ready" })).toEqual(["Build a house"])
    expect(await ui.read("tasks", { run: "wide", category: "failed" })).toMatchObject({
      total: 1,
      rows: [{ number: 5000 }],
    })
    expect(await ui.read("tasks", { page: 203 })).toMatchObject({ total: 10_103, rows: { length: 3 } })
    expect((await ui.read("board")).columns.map(({ total }) => total)).toEqual([5002, 1, 0, 5099, 1, 0])

    const first = await ui.read("activity", { status: "completed" })
    expect((await ui.read("activity", { status: "completed", before: first.older })).rows[0].id).toBeLessThan(
      first.older,
    )
    expect((await ui.read("activity", { worker: "builder", q: "walls" })).rows).toMatchObject([{ status: "working" }])
    await expect(ui.read("tasks", { page: 0 })).rejects.toThrow(/^400 .*page/)
    await expect(ui.read("task", { task: "nope" })).rejects.toThrow('404 No task has the id or number "nope".')
  })

  test("money and metrics add up, and an unknown price is not free", async () => {
    await ui.run(bookCost({ origin: "reported", nanoUsd: null, model: "mystery" }))
    expect((await ui.read("spend")).total).toMatchObject({ costUsd: 5.1, unpriced: 1 })
    expect((await ui.read("spenders", { by: "model" })).rows.map(({ costUsd }) => costUsd)).toEqual([5.1, null])
    await ui.act("budget", { scope: "wide", usd: "$20" })
    expect((await ui.read("budgets")).rows).toMatchObject([{ scope: "run:wide", leftUsd: 15 }])
    await expect(ui.act("budget", { scope: "day", usd: "5 euros" })).rejects.toThrow("not in US dollars")
    const { estimate_id } = await call("estimate_cost", { size: "S", files: 2, complexity: "low" })
    await call("report_session", { estimate_id, actual_cost: 500 })
    expect((await ui.read("estimates")).rows).toMatchObject([{ actual_cost: 500, band_hit: "over_pessimistic" }])

    await call("log_metrics", { agent: "builder", task: "walls", values: [3, 4] })
    const { stays, throughput, counters } = await ui.read("metrics")
    expect(stays.find(({ status }) => status === "running")).toMatchObject({ count: 5100, millis: 5000 + 100 * 40 })
    expect(throughput.reduce((sum, { succeeded }) => sum + succeeded, 0)).toBe(5099)
    expect(counters).toEqual([3, 4, 0, 0, 0, 0, 0, 0])
    expect((await ui.read("overview")).runs).toMatchObject([{ id: "wide", costUsd: 5 }])
    expect((await ui.read("runs", { q: "WID" })).total).toBe(1)
  })

  test("changes obey the rules that hold everywhere else", async () => {
    const why = async (...given) => (await change(...given)).refused[0]?.message
    expect(await why("move", ["roof"], { status: "working" })).toContain("waits for: walls")
    expect(await why("move", ["roof"], { status: "completed" })).toContain("cannot go from pending to completed")
    expect(await why("complete", ["house"])).toContain("unfinished children")
    expect(await why("delete", ["house"])).toContain("contains 2 more")
    expect(await why("complete", ["1"])).toContain("only an engine runs")
    await expect(change("complete", ["roof"], { result: "{" })).rejects.toThrow(/^400 The result/)
    expect(await change("retry", ["1", "5000"])).toMatchObject({ changed: 1, refused: [{ target: "1" }] })
    await change("pause", ["wide"])
    expect((await ui.read("run", { run: "wide" })).holdUp).toMatchObject({
      number: 5000,
      why: expect.stringContaining("paused"),
    })
    expect((await change("resume", ["wide"])).changed).toBe(1)
    await expect(ui.act("save", { task: "roof", fields: { title: " " } })).rejects.toThrow("title must not be empty")

    await call("mark_file", { agent: "builder", file: ["a.ts", "b.ts"] })
    expect((await ui.read("workers")).agents.rows).toMatchObject([{ id: "builder", held: 1, marks: ["a.ts", "b.ts"] }])
    await ui.act("unmark", { path: "a.ts" })
    expect((await ui.read("marks")).rows).toMatchObject([{ path: "b.ts" }])
    expect(await why("release", ["walls"])).toBeUndefined()
    await expect(call("update", { worker_id: "builder", task: "walls", title: "Late" })).rejects.toThrow("NOT_OWNER")
    expect((await ui.act("evict", { seconds: 3600 })).ids).toEqual([])
    expect((await ui.act("evict", { seconds: 0 })).ids).toEqual(["builder"])

    await ui.act("note", { task: "roof", content: "Slate" })
    expect(await ui.read("attachment", { task: "roof", type: "note", sequence: 0 })).toEqual({ content: "Slate" })
    await change("delete", ["house"], { cascade: true })
    expect(await names({ kind: "agent" })).toEqual([])
    expect((await ui.act("query", { sql: "SELECT title FROM tasks WHERE id = 'old-1'" })).rows).toEqual([
      { title: "job-1" },
    ])
  })

  test("a run that another process works on wakes the stream of changes, and is read back", async () => {
    const stream = (await fetch(`${ui.url}/api/changes`)).body.getReader()
    await stream.read()
    ui.write("gate", "")
    await ui.snap("run", workflowFile, "--id", "a/b ü", "--param", `gate=${join(ui.folder, "gate")}`)
    expect(new TextDecoder().decode((await stream.read()).value)).toStartWith("data:")
    await stream.cancel()
    expect(await ui.read("run", { run: "a/b ü" })).toMatchObject({ status: "failed", awaited: [] })
    const [{ id }] = (await ui.read("tasks", { name: "gather" })).rows
    expect((await ui.read("output", { task: id })).chunks.map(({ text }) => text).join("")).toEndWith("gathered\n")
    expect(JSON.stringify(await ui.read("task", { task: id }))).not.toContain("sk-never")
  })
})

test("the timeline cuts a long wait short, and keeps the order of times", () => {
  const hour = 3_600_000
  const busy = [
    { from: 0, to: 1000 },
    { from: hour, to: hour + 1000 },
  ]
  const { at, cuts, ticks } = timeScale({ from: 0, to: hour + 1000 }, busy, 0)
  expect(cuts).toEqual([{ from: 1000, to: hour }])
  expect([0, 1000, hour, hour + 1000].map((time) => at(time).toFixed(3))).toEqual(["0.000", "0.455", "0.545", "1.000"])
  expect(ticks).toEqual([0, 500, hour, hour + 500])
  expect(timeScale({ from: 0, to: hour }, [], 0).cuts).toEqual([])
})

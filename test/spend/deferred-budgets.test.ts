import { expect, test } from "bun:test"
import { defer, deferUnseen } from "../fixtures/deferred-work.ts"
import { snap as cli } from "../support/cli.ts"
import { dialects } from "../support/database.ts"
import { newEngine } from "../support/engine.ts"
import { fixture } from "../support/processes.ts"
import { startProvider } from "../support/provider.ts"
import { deferredRoutes } from "../support/provider-deferred.ts"

const tasks = fixture("deferred-work.ts")

/** The dollars that each task has in the ledger, apart from those that have none, and how much of it is pending. */
const booked = (snap) =>
  snap.query(`SELECT CAST(task_num AS INTEGER) AS task, CAST(SUM(nano_usd) AS DOUBLE PRECISION) / 1e9 AS usd,
    CAST(COUNT(pending_id) AS INTEGER) AS pending FROM snap.costs GROUP BY task_num`)

/** Each inner list is the actions of one task. */
const inTurn = async (snap, task, input, ...groups) => {
  let { given } = input
  for (const actions of groups)
    given = await snap.engine.result(await task.delay({ ...input, actions, given }, { budgetUsd: 1 }))
  return given
}

const kinds = {
  "an OpenAI batch": [["upload", "create"], ["poll"], ["download"]],
  "an Anthropic batch": [["createForClaude"], ["readFromClaude"]],
  "a background response": [["start"], ["retrieve"]],
}

test.each(Object.keys(kinds))(
  "%s counts at its worst case until other tasks collect it, twice at once",
  async (kind) => {
    using provider = startProvider({ routes: deferredRoutes() })
    await using snap = await newEngine(tasks)
    const input = { url: provider.url }
    const given = await inTurn(snap, defer, input, ...kinds[kind].slice(0, -1))
    const [entry] = await booked(snap)
    expect(entry.usd).toBeGreaterThan(9 * provider.bill())
    expect(entry.pending).toBeGreaterThan(0)

    const collect = (meters) => inTurn(snap, defer, { ...input, given, meters }, kinds[kind].at(-1))
    await Promise.all([collect(false), collect(true)])
    expect(await booked(snap)).toEqual([{ task: 1, usd: expect.closeTo(provider.bill(), 9), pending: 0 }])
  },
)

test.each(dialects)(
  "on %s a batch that does not fit is not sent, and goes once the budget is raised",
  async (dialect) => {
    using provider = startProvider({ routes: deferredRoutes() })
    await using snap = await newEngine(tasks, { dialect })
    const actions = ["upload", "create", "poll", "download"]
    const id = await defer.delay({ url: provider.url, actions, size: 100 }, { budgetUsd: 0.4 })
    expect((await snap.reaches(id, "paused")).waiting).toContain("a batch that may cost up to $0.5")
    expect(provider.calls).toEqual([])

    // The upload is a stored step, so the second attempt never sees the file.
    await cli(["budget", "set", "1", "1", "--db", snap.db])
    expect(await snap.ended(id)).toMatchObject({ status: "completed", costUsd: expect.closeTo(0.0525, 9) })
    expect(JSON.stringify(await snap.query("SELECT * FROM snap.batch_files"))).not.toContain("private")
  },
)

test("a batch that is only asked after costs its totals, whoever reads its results later", async () => {
  using provider = startProvider({ routes: deferredRoutes({ hasTotals: true }) })
  await using snap = await newEngine(tasks)
  const input = { url: provider.url, meters: true }
  const given = await inTurn(snap, defer, input, ["upload"], ["create", "poll"])
  const settled = [{ task: 2, usd: expect.closeTo(provider.bill(), 9), pending: 0 }]
  expect(await booked(snap)).toEqual(settled)
  await inTurn(snap, defer, { ...input, given }, ["download"])
  expect(await booked(snap)).toEqual(settled)
})

test("ctx.meter alone books a background response once it has finished", async () => {
  using provider = startProvider({ routes: deferredRoutes() })
  await using snap = await newEngine(tasks)
  await inTurn(snap, deferUnseen, { url: provider.url, meters: true }, ["start", "retrieve", "retrieve"])
  expect(await booked(snap)).toEqual([{ task: 1, usd: expect.closeTo(provider.bill(), 9), pending: 0 }])
})

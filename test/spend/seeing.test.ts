/** What every face shows of calls, of totals that are not exact, and of a run that goes on. */
import { describe, expect, test } from "bun:test"
import { join } from "node:path"
import { bookCost } from "../../src/store/spend/ledger.ts"
import { outlookOfRun } from "../../src/tasks/run-outlook.ts"
import { newDashboard } from "../dashboard/support.ts"
import { dialects } from "../support/database.ts"
import { newProject } from "../support/mcp.ts"
import { startSnap } from "../support/processes.ts"
import { startProvider } from "../support/provider.ts"

const workflowFile = join(import.meta.dir, "../fixtures/outlook.ts")
const caveat = "1 call of unknown cost; 1 call pending; includes $0.50 that was reserved and may not have been spent"

describe.each(dialects)("on %s", (dialect) => {
  test("every face lists a task's calls, and says that a total is not exact", async () => {
    await using site = await newDashboard(dialect)
    await site.snap("task", "create", "Research")
    await site.snap("task", "create", "Exact")
    const book = (entry) => site.run(bookCost({ taskNum: 1, attempt: 1, origin: "metered", ...entry }))
    for (let count = 0; count < 100; count++)
      await book({ nanoUsd: 1e7, model: "gpt-5", inputTokens: 1200, outputTokens: 30 })
    await book({ nanoUsd: null, model: "mystery" })
    await book({ nanoUsd: null, model: "batch" })
    await book({ nanoUsd: 5e8, origin: "reserved" })
    await book({ nanoUsd: 1e9, taskNum: 2 })
    await site.query("UPDATE snap.costs SET pending_id = 'batch_1' WHERE model = 'batch' OR origin = 'reserved'")
    const mcp = await site.mcp()
    const [text, json, all, exact, cost, budget] = await Promise.all([
      site.snap("show", "1"),
      site.snap("show", "1", "--json"),
      site.snap("show", "1", "--calls", "500", "--json"),
      site.snap("show", "2", "--json"),
      site.snap("cost"),
      site.snap("budget", "set", "day", "10"),
    ])

    expect(text.stdout).toContain(`$1.50 (${caveat})`)
    expect(text.stdout).toMatch(
      /1 +gpt-5 +1,200 +30 +\$0\.01\n.*mystery +unknown\n.*batch +pending\n.*\(reserved\) +\$0\.50\n/,
    )
    expect(text.stdout).toContain("The latest 20 of 103. See all with --calls 103.")
    const costCaveat = { unknownCalls: 1, pendingCalls: 1, assumedUsd: 0.5, text: caveat }
    expect(json.json()).toMatchObject({ costUsd: 1.5, costCaveat, callCount: 103 })
    expect([json.json().calls.length, all.json().calls.length]).toEqual([100, 103])
    expect(all.json().calls[100]).toMatchObject({ model: "mystery", costUsd: null, pending: false })
    expect(exact.json()).not.toHaveProperty("costCaveat")
    expect(cost.stderr).toContain(caveat)
    expect(budget.stdout + budget.stderr).toContain(caveat)

    expect((await site.read("tasks")).rows.map((row) => row.costCaveat)).toEqual([undefined, costCaveat])
    expect((await site.read("overview")).lastDay.costCaveat).toEqual(costCaveat)
    expect((await site.read("budgets")).rows[0].costCaveat).toEqual(costCaveat)
    expect(await mcp("get_metrics", { task: ["1", "2"] })).toMatchObject({ cost_usd: 2.5, cost_caveat: caveat })
    expect(JSON.stringify(await mcp("get", { task: "1" }))).toContain(caveat)
    const metrics = await (await fetch(`${site.url}/metrics`)).text()
    for (const line of ["snap_unknown_cost_calls 1", "snap_pending_calls 1", "snap_spent_assumed_usd 0.5"])
      expect(metrics).toContain(line)
  })

  test("the likely total follows the run's own tasks, then earlier ones, and counts what has no basis", async () => {
    await using project = await newProject(dialect)
    let num = 0
    const add = async (run, name, isDone, usd, addedBy = "NULL") => {
      const [status, category, endedAt] = isDone ? ["completed", "succeeded", 2] : ["pending", "waiting", "NULL"]
      await project.query(`
        INSERT INTO snap.tasks (num, id, name, run_id, status, category, priority, created_at, updated_at, ended_at, added_by)
        VALUES (${++num}, 't${num}', '${name}', ${run ? "'now'" : "NULL"}, '${status}', '${category}', 0, 1, 1, ${endedAt}, ${addedBy})`)
      if (usd !== undefined) await project.run(bookCost({ taskNum: num, origin: "metered", nanoUsd: usd && usd * 1e9 }))
      return num
    }
    await project.query(
      "INSERT INTO snap.runs (id, fingerprint, shape, params, result, created_at) VALUES ('now', '', '{}', '{}', 'null', 1)",
    )
    const outlook = (costUsd) => project.run(outlookOfRun("now", costUsd))
    for (const name of ["read", "read", "write", "review"]) await add(true, name, false)
    expect(await outlook(0)).toEqual({ reservedUsd: 0, likelyTotalUsd: null, remainingTasks: 4, tasksWithoutBasis: 4 })

    await add(false, "read", true, 10)
    await add(false, "write", true, 5)
    expect(await outlook(0)).toMatchObject({ likelyTotalUsd: 25, tasksWithoutBasis: 1 })

    // One of unknown cost teaches nothing. One under way adds what it lacks of the mean of $2, and never takes away.
    for (const usd of [1, 3, null]) await add(true, "read", true, usd)
    for (const usd of [0.5, 7]) await add(true, "read", false, usd)
    expect(await outlook(11.5)).toMatchObject({ likelyTotalUsd: 11.5 + 2 * 2 + 1.5 + 5, remainingTasks: 6 })

    // A planner cost $1 and added a task of $5. One that has added its task is not charged for it again.
    await add(false, "write", true, 5, await add(false, "plan", true, 1))
    await add(true, "plan", false)
    await add(true, "write", false, undefined, await add(true, "plan", false))
    expect(await outlook(11.5)).toMatchObject({ likelyTotalUsd: 22 + 6 + 1 + 5 })
  })
})

test("a run shows what is spent and reserved, and its likely total, while it goes on", async () => {
  using provider = startProvider()
  await using project = await newProject()
  const args = ["run", workflowFile, "--id", "live", "--budget", "5", "--param", `url=${provider.url}`]
  await using run = startSnap(args, { cwd: project.folder, env: project.env })
  const line = "$0.0101 spent, $0.25 reserved, likely $0.0302 in all, plus 1 task with no basis yet"
  await run.says(/So far: .* reserved, likely/)
  expect(run.printed.stderr).toContain(`So far: ${line}.`)
  expect((await project.snap("show", "live")).stdout).toContain(`running, ${line}`)
  provider.release()
  expect((await run.ended()).stderr).toMatch(/4 tasks, \$0\.0302\.\n/)
  expect(provider.bill()).toBeCloseTo(0.0302, 4)
})

import { describe, expect, test } from "bun:test"
import { storeBudget } from "../../src/store/spend/budgets.ts"
import { bookCost } from "../../src/store/spend/ledger.ts"
import { enqueueGraph } from "../../src/store/tasks/enqueue.ts"
import { settle } from "../../src/store/tasks/settle.ts"
import { dialects } from "../support/database.ts"
import { claim, completed, draft } from "../support/store.ts"
import { newStore, snapshot, task } from "./support.ts"

const note = (content) => ({ task_id: "plan", attachment_type: "note", sequence: 0, content, created_at: 1 })

describe.each(dialects)("on %s", (dialect) => {
  test("a merge lists the tasks and attachments that differ and were left, and no others", async () => {
    await using store = await newStore(dialect)
    const same = task("same", { tags: ["a"], cost_usd: 1.5, description: "As it was" })
    await store.import(snapshot({ tasks: [task("plan"), same], attachments: [note("ours")] }))
    const copy = store.file(
      snapshot({ tasks: [task("plan", { status: "completed" }), same, task("new")], attachments: [note("theirs")] }),
    )
    const { stdout, stderr } = await store.snap("import", copy, "--merge")
    expect(stdout).toContain('task "plan": status is "pending" here, "completed" in the source.')
    expect(stderr).toContain("add --force")
    expect((await store.snap("import", copy, "--merge", "--json")).json().differences).toEqual([
      { kind: "task", id: "plan", fields: [{ field: "status", here: "pending", source: "completed" }] },
      {
        kind: "attachment",
        id: "plan",
        part: "note 0",
        fields: [{ field: "content", here: "ours", source: "theirs" }],
      },
    ])
    expect(await store.import(copy, { merge: true, force: true })).toMatchObject({ differences: [], warnings: [] })
    expect(await store.import(await store.export(), { merge: true })).toMatchObject({ differences: [], warnings: [] })
  })

  test("a forced merge lists the code tasks, costs and budgets that it leaves", async () => {
    await using store = await newStore(dialect)
    await using copy = await newStore()
    const job = draft()
    await store.run(enqueueGraph([job]))
    await store.run(storeBudget("day", 1e9))
    await copy.import(await store.export())
    await copy.run(settle((await claim(copy, 1)).map((token) => completed(token, "7"))))
    await copy.run(bookCost({ taskNum: 1, origin: "metered", nanoUsd: 2e9 }))
    await copy.run(storeBudget("day", 3e9))
    expect((await store.import(await copy.export(), { merge: true, force: true })).differences).toEqual([
      {
        kind: "task",
        id: job.id,
        fields: expect.arrayContaining([
          { field: "status", here: "pending", source: "completed" },
          { field: "result", here: null, source: "7" },
          { field: "cost_usd", here: 0, source: 2 },
        ]),
      },
      { kind: "budget", id: "day", fields: [{ field: "usd", here: 1, source: 3 }] },
    ])
  })
})

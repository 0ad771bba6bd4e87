import { describe, expect, test } from "bun:test"
import { budgetsOver } from "../../src/store/spend/budgets.ts"
import { bookCost } from "../../src/store/spend/ledger.ts"
import { addEdges } from "../../src/store/tasks/edges.ts"
import { enqueueGraph } from "../../src/store/tasks/enqueue.ts"
import { prune } from "../../src/store/tasks/prune.ts"
import { settle } from "../../src/store/tasks/settle.ts"
import { dialects, newDatabase } from "../support/database.ts"
import { claim, completed, draft, failed } from "../support/store.ts"

/** Each link enqueues the next and completes. The last is still pending. */
const poll = async (store, links) => {
  for (const [index, options] of links.entries()) {
    const running = await claim(store, 1)
    await store.run(enqueueGraph([draft(options)], { addedBy: index || undefined }))
    await store.run(settle(running.map((token) => completed(token))))
  }
}

const left = async (store) => {
  const before = Date.now() + 60_000
  expect(await store.run(prune({ before, dryRun: true }))).toEqual(await store.run(prune({ before })))
  return (await store.query("SELECT num FROM snap.tasks ORDER BY num")).map((row) => row.num)
}

describe.each(dialects)("on %s", (dialect) => {
  test("the ended links of a poll are pruned, but for one that the next still needs", async () => {
    await using store = await newDatabase(dialect)
    await poll(store, [{}, { dependsOn: 1 }, {}, {}, { dependsOn: 4 }])
    expect(await left(store)).toEqual([4, 5])
  })

  test("a budget over a poll still counts every link after pruning", async () => {
    await using store = await newDatabase(dialect)
    await poll(store, [{}, { budgetUsd: 5 }, {}, {}, {}])
    await store.run(bookCost({ taskNum: 3, origin: "metered", nanoUsd: 2e9 }))
    expect(await left(store)).toEqual([2, 3, 4, 5])
    expect(await store.run(budgetsOver(5))).toMatchObject([{ scope: "task:2", spent: 2e9 }])
  })

  test("tasks that were added together stay together, while one is unfinished", async () => {
    await using store = await newDatabase(dialect)
    await store.run(enqueueGraph([draft()]))
    await store.run(enqueueGraph([draft(), draft({}, "unfinished")], { addedBy: 1 }))
    await store.run(addEdges([2, 3].map((from) => ({ from, to: 1, type: "needs", rule: "success" }))))
    await store.run(settle((await claim(store, 1)).map((token) => failed(token))))
    expect(await left(store)).toEqual([1, 2, 3])
  })
})

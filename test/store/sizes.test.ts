/** What is too large is refused before the work of it is done, and what is old goes. */
import { describe, expect, test } from "bun:test"
import { dropMarks, saveMark } from "../../src/store/agents/marks.ts"
import { runQuery } from "../../src/store/agents/query.ts"
import { enqueueGraph } from "../../src/store/tasks/enqueue.ts"
import { prune } from "../../src/store/tasks/prune.ts"
import { resultsOf } from "../../src/store/tasks/rows.ts"
import { settle } from "../../src/store/tasks/settle.ts"
import { opened } from "../../src/tasks/results.ts"
import { encode } from "../../src/values/codec.ts"
import { referenceTo } from "../../src/values/references.ts"
import { dialects, newDatabase } from "../support/database.ts"
import { claim, completed, draft } from "../support/store.ts"

const doubled = (leaf, times) => Array.from({ length: times }).reduce((half) => [half, half], leaf)

test.each([1, 0.1234567890123456, "\0\0", undefined, new Date(0)])(
  "a value that repeats %p past the limit is refused after few visits",
  (item) => {
    let visits = 0
    const leaf = {
      get item() {
        visits++
        return item
      },
    }
    expect(() => encode(doubled(leaf, 24), "result")).toThrow("Cannot store result: it is over 32 MiB")
    expect(visits).toBeLessThan(1000)
  },
)

test("repeated parts are written out in full, up to the limits of size and depth exactly", () => {
  const value = doubled({ text: "é\n", list: [1.5, null, true] }, 10)
  expect(encode(value, "result")).toBe(JSON.stringify(value))
  const half = ["x".repeat(2 ** 24 - 6)]
  expect(encode([half, half], "result")).toHaveLength(2 ** 25 - 1)
  const nested = (leaf, times) => Array.from({ length: times }).reduce((inner) => [inner], leaf)
  const deep = nested("x".repeat(2000), 150)
  expect(() => encode([deep, nested(deep, 100)], "result")).toThrow("nested over 200 deep")
  expect(() => encode(new Array(2 ** 31), "result")).toThrow("over 32 MiB")
})

describe.each(dialects)("on %s", (dialect) => {
  test("a query is stopped at the row that makes its result too large", async () => {
    await using store = await newDatabase(dialect)
    const [wide, trap] =
      dialect === "sqlite"
        ? ["printf('%.400000c', 'x')", "abs(-9223372036854775807 - (n > 100))"]
        : ["repeat('x', 400000)", "1 / CASE WHEN n > 100 THEN 0 ELSE 1 END"]
    const select = `WITH RECURSIVE s(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM s WHERE n < 1000)
      SELECT n, ${wide} AS "a ""b", ${trap} AS trap FROM s`
    const ask = (limit) => store.run(runQuery({ select, params: [], limit }))
    // Reading past the hundredth row would give the trap's error instead.
    expect(await ask(1000)).toEqual({ problem: expect.stringContaining("over 4 MiB") })
    const { rows, ...rest } = await ask(10)
    expect(rest).toEqual({ columns: ["n", 'a "b', "trap"], truncated: true })
    expect(rows.map(({ n }) => n)).toEqual([1, 2, 3, 4, 5, 6, 7, 8, 9, 10])
  })

  test("the results in one input have a limit, which counts only the fields that are used", async () => {
    await using store = await newDatabase(dialect)
    const ids = await store.run(enqueueGraph([draft(), draft()], {}))
    const result = JSON.stringify({ count: 7, text: "x".repeat(17 * 2 ** 20) })
    await store.run(settle((await claim(store, 2)).map((token) => completed(token, result))))
    const input = (times, path) => `[${Array.from({ length: times }, (_, n) => referenceTo(ids[n % 2], path))}]`

    const unread = { bytes: result.length, result: null }
    expect([...(await store.run(resultsOf(ids, 2 ** 25))).values()]).toMatchObject([unread, unread])
    await expect(store.run(opened(input(16)))).rejects.toThrow("over 256 MiB together")
    await expect(store.run(opened(input(16, ["text"])))).rejects.toThrow("over 256 MiB together")
    expect(JSON.parse(await store.run(opened(input(16, ["count"]))))).toEqual(Array(16).fill(7))
    expect((await store.run(opened(input(2)))).length).toBe(result.length * 2 + 3)
  })

  test("pruning deletes the old history of marks, except of those that were held until lately", async () => {
    await using store = await newDatabase(dialect)
    for (const path of ["old", "lately", "held"]) await store.run(saveMark({ path, workerId: "ada" }))
    await store.run(dropMarks({ paths: ["old"] }))
    await store.query("UPDATE snap.mark_events SET at = 1")
    await store.run(dropMarks({ paths: ["lately"] }))
    const paths = async () =>
      (await store.query("SELECT path FROM snap.mark_events ORDER BY id")).map((row) => row.path)
    await store.run(prune({ before: 2, dryRun: true }))
    expect(await paths()).toHaveLength(5)
    await store.run(prune({ before: 2 }))
    expect(await paths()).toEqual(["lately", "held", "lately"])
  })
})

/** Keys that free, and debouncing. Time is moved by changing the stored times. */
import { describe, expect, test } from "bun:test"
import * as Effect from "effect/Effect"
import { codeDrafter } from "../../src/define/drafts.ts"
import { GraphBuilder } from "../../src/define/graph-builder.ts"
import { task } from "../../src/index.ts"
import { transaction } from "../../src/store/connection/transaction.ts"
import { claimReady } from "../../src/store/tasks/claim.ts"
import { cancelTasks, pauseTasks } from "../../src/store/tasks/control.ts"
import { enqueueGraph } from "../../src/store/tasks/enqueue.ts"
import { eraseTasks } from "../../src/store/tasks/moves.ts"
import { settle } from "../../src/store/tasks/settle.ts"
import { connect, dialects, newDatabase } from "../support/database.ts"
import { claim, completed, failed, jobs } from "../support/store.ts"

const call = async (store, options, input = 0) =>
  (await store.run(enqueueGraph([codeDrafter({ name: "job" }, { key: "k", ...options })(input)])))[0]
const pass = (store, millis) =>
  store.query(`UPDATE snap.tasks SET created_at = created_at - ${millis}, due_at = due_at - ${millis}`)
const inputs = async (store) =>
  (await store.query("SELECT input FROM snap.tasks ORDER BY num")).map((row) => +row.input)
const minute = 60_000

describe.each(dialects)("on %s", (dialect) => {
  test("a key that lasts until the end is held through a retry, and freed by any end", async () => {
    await using store = await newDatabase(dialect)
    const again = () => call(store, { keyLasts: "until-end" })
    const first = await again()
    const [token] = await claim(store, 1)
    expect(await again()).toBe(first)
    await store.run(settle([failed(token, "recovering")]))
    expect(await again()).toBe(first)
    await store.run(settle((await claim(store, 1)).map((each) => completed(each))))

    const racing = new Set(await Promise.all(Array.from({ length: 8 }, again)))
    expect(racing.size).toBe(1)
    await store.run(cancelTasks({ name: "job" }))
    expect(new Set([first, ...racing, await again()]).size).toBe(3)
  })

  test("a timed key outlasts its task, and a plain key finds the latest task even once the first is pruned", async () => {
    await using store = await newDatabase(dialect)
    const first = await call(store, {})
    await store.run(settle((await claim(store, 1)).map((each) => completed(each))))
    await pass(store, 59 * minute)
    expect(await call(store, { keyLasts: "1h" })).toBe(first)
    await pass(store, minute)
    expect(await call(store, {})).toBe(first)
    const second = await call(store, { keyLasts: "1h" }, 2)
    expect(await call(store, {})).toBe(second)
    await store.run(eraseTasks([1]))
    expect(await call(store, {})).toBe(second)
    expect(await inputs(store)).toEqual([2])
  })

  test("each debounced call replaces the input and puts the start off, up to the longest wait", async () => {
    await using store = await newDatabase(dialect)
    const ids = new Set()
    for (const input of [1, 2, 3, 4]) {
      ids.add(await call(store, { debounce: "10m", maxWait: "35m" }, input))
      expect(await claim(store, 1)).toEqual([])
      await pass(store, 9 * minute)
    }
    expect([ids.size, await inputs(store)]).toEqual([1, [4]])
    expect(await claim(store, 1)).toHaveLength(1)
  })

  test("a debounced task that is due keeps its place, and one that has started or ended is left alone", async () => {
    await using store = await newDatabase(dialect)
    const debounced = (input) => call(store, { debounce: "1m" }, input)
    await debounced(1)
    await pass(store, minute)
    await debounced(2)
    const [token] = await claim(store, 1)
    await store.run(settle([{ ...failed(token, "recovering"), retryIn: minute }]))
    await debounced(3)
    await store.run(pauseTasks({ name: "job" }))
    await debounced(4)
    await store.run(cancelTasks({ name: "job" }))
    await debounced(5)
    expect(await inputs(store)).toEqual([2, 4, 5])
  })

  test("among racing callers and claimers, each task runs with the last input that it was given", async () => {
    await using store = await newDatabase(dialect)
    await using other = connect(store.db)
    const [given, ran] = [new Map(), new Map()]
    const claimAll = async (from) => {
      const { claims } = await from.run(claimReady({ workerId: "w", lease: minute }, jobs, { count: 5 }))
      for (const { id, input } of claims) ran.set(id, Number(input))
    }
    let calling = true
    const claimers = [store, other].map(async (from) => {
      while (calling) await claimAll(from).then(() => Bun.sleep(1))
    })
    await Promise.all(
      ["a", "b", "c"].map(async (key) => {
        for (let input = 0; input < 40; input++)
          given.set(await call(input % 2 ? store : other, { key, debounce: 0 }, input), input)
      }),
    )
    calling = false
    await Promise.all(claimers)
    while (ran.size < (await inputs(store)).length) await claimAll(store)
    expect(ran).toEqual(given)

    const burst = Array.from({ length: 20 }, (_, input) => call(input % 2 ? store : other, { debounce: "1h" }, input))
    expect(new Set(await Promise.all(burst)).size).toBe(1)
  })
})

test("a debounced call does not wait for a claim that is under way, and is not lost to it", async () => {
  await using store = await newDatabase("postgres")
  await call(store, { debounce: 0 }, 1)
  const claiming = claimReady({ workerId: "w", lease: minute }, jobs, { count: 1 })
  const meanwhile = Effect.promise(() => call(store, { debounce: 0 }, 2))
  await store.run(transaction("rows", Effect.andThen(claiming, meanwhile)))
  expect(await inputs(store)).toEqual([1, 2])
})

test.each([
  [{ debounce: "1s" }, "needs a key"],
  [{ keyLasts: "1s" }, "needs a key"],
  [{ key: "k", keyLasts: "end" }, '"until-end" or a duration'],
  [{ key: "k", debounce: { period: "1s" } }, "must be a duration"],
  [{ key: "k", maxWait: "1s" }, "needs debounce"],
  [{ key: "k", debounce: "2s", maxWait: "1s" }, "at least as long"],
  [{ key: "k", debounce: "1s", keyLasts: "1s" }, "with keyLasts"],
  [{ key: "k", debounce: "1s", dependsOn: 1 }, "with dependsOn"],
  [{ key: "k", debounce: "1s", delay: 0 }, "with delay"],
])("%j is refused", (options, message) => {
  expect(() => codeDrafter({ name: "job" }, options)).toThrow(message)
})

test("a graph refuses a key that frees", () => {
  const step = task({ name: "step" }, () => {})
  expect(() => new GraphBuilder().add(step, undefined, { key: "k", debounce: "1s" })).toThrow("Use delay")
})

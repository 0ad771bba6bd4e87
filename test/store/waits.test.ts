/** The store's side of waits, run unchanged on both databases. */
import { describe, expect, test } from "bun:test"
import { never } from "../../src/graph/waits.ts"
import { pauseTasks, resumeTasks } from "../../src/store/tasks/control.ts"
import { enqueueGraph } from "../../src/store/tasks/enqueue.ts"
import { reclaim } from "../../src/store/tasks/leases.ts"
import { prune } from "../../src/store/tasks/prune.ts"
import { runRechecks } from "../../src/store/tasks/readiness.ts"
import { statusOfRun } from "../../src/store/tasks/runs.ts"
import { settle } from "../../src/store/tasks/settle.ts"
import { signalUnlessEnded } from "../../src/store/tasks/signals.ts"
import { advanceWaitsIfClaimed } from "../../src/store/tasks/waits.ts"
import { connect, dialects, newDatabase } from "../support/database.ts"
import { claim, completed, draft, failed } from "../support/store.ts"

const many = (count, make = () => draft()) => Array.from({ length: count }, (_, index) => make(index))
const signalWait = (name, more = {}) => ({ name, kind: "signal", signal: "s", ...more })
const callWait = (name) => ({ name, kind: "call", child: draft({}, "child") })
const children = [{ name: "child", maxRetries: 0, limits: [] }]
const suspended = (token) => ({ ...token, outcome: "suspended", status: "pending" })

const advance = (store, token, opening, reply = undefined) =>
  store.run(advanceWaitsIfClaimed(token, { opening, awaited: opening.map(({ name }) => name), reply }, { runId: "r" }))

/** As a dispatcher does, it hands an outcome in again while another transaction has the task. */
const record = async (store, settlement) => {
  while ((await store.run(settle([settlement]))).length === 0) await Bun.sleep(1)
}

describe.each(dialects)("on %s", (dialect) => {
  test("no wake-up is lost between a suspension and a signal, or a child's end, that come at once", async () => {
    await using store = await newDatabase(dialect)
    await using other = connect(store.db)
    await store.run(enqueueGraph(many(60)))
    const parents = await claim(store, 60)
    for (const [n, token] of parents.entries()) await advance(store, token, [n < 30 ? callWait("c") : signalWait("w")])
    const called = await claim(store, 30, { kinds: children })
    for (const [n, token] of parents.entries())
      await Promise.all([
        record(store, suspended(token)),
        n < 30
          ? record(other, completed(called[n]))
          : other.run(signalUnlessEnded(token.num, { name: "s", value: "1" })),
      ])
    while (await store.run(runRechecks));
    expect(await claim(store, 100)).toHaveLength(60)
  })

  test("a suspended task wakes only for what it awaits, and a signal does not cut a backoff short", async () => {
    await using store = await newDatabase(dialect)
    await store.run(enqueueGraph(many(2)))
    const [waiter, failing] = await claim(store, 2)
    for (const token of [waiter, failing]) await advance(store, token, [signalWait("w")])
    await store.run(settle([suspended(waiter), { ...failed(failing, "recovering"), retryIn: 60_000 }]))
    expect(await store.query("SELECT due_at, failures FROM snap.tasks WHERE num = 1")).toEqual([
      { due_at: never, failures: 0 },
    ])
    await store.run(signalUnlessEnded(1, { name: "other", value: "1" }))
    await store.run(signalUnlessEnded(2, { name: "s", value: "1" }))
    expect(await claim(store, 2)).toEqual([])

    await store.run(pauseTasks({ nums: [1] }))
    await store.run(signalUnlessEnded(1, { name: "s", value: "1" }))
    expect(await claim(store, 2)).toEqual([])
    await store.run(resumeTasks({ nums: [1] }))
    expect(await claim(store, 2)).toMatchObject([{ num: 1, attempt: 2 }])
  })

  test("an attempt that has lost its claim takes no signal and calls no child", async () => {
    await using store = await newDatabase(dialect)
    await store.run(enqueueGraph(many(1)))
    await store.run(signalUnlessEnded(1, { name: "s", value: '"only"' }))
    const [stale] = await claim(store, 1, { lease: -1 })
    const waits = () => [signalWait("w"), callWait("c")]
    const { offer } = await advance(store, stale, waits())
    await store.run(reclaim({ expired: true, deadWorkers: [] }))
    await store.query("UPDATE snap.tasks SET due_at = NULL")
    const [current] = await claim(store, 1)

    expect(await advance(store, stale, [...waits(), callWait("d")], offer)).toBeUndefined()
    expect(await advance(store, current, waits())).toEqual({ ended: [], offer })
    expect((await advance(store, current, waits(), offer)).ended).toEqual([["w", '{"kind":"signal","value":"only"}']])
    expect(await advance(store, current, [...waits(), signalWait("next")], offer)).toEqual({ ended: [] })
    expect(await store.query("SELECT name FROM snap.tasks ORDER BY num")).toEqual([{ name: "job" }, { name: "child" }])
  })

  test("senders that race with one key store one signal", async () => {
    await using store = await newDatabase(dialect)
    await store.run(enqueueGraph(many(1)))
    const fates = await Promise.all(
      many(6, async () => {
        await using own = connect(store.db)
        return await own.run(signalUnlessEnded(1, { name: "s", key: "k", value: "1" }))
      }),
    )
    expect(fates.toSorted()).toEqual(["kept", ...Array(5).fill("repeat")])
  })

  test("a run is paused when all that its caller waits for is, and pruning keeps a child for its caller", async () => {
    await using store = await newDatabase(dialect)
    await store.run(enqueueGraph(many(1), { runId: "r" }))
    const [parent] = await claim(store, 1)
    await advance(store, parent, [callWait("c")])
    await store.run(settle([suspended(parent)]))
    expect(await store.run(statusOfRun("r"))).toBe("running")
    const [child] = await claim(store, 1, { kinds: children })
    await store.run(settle([{ ...child, outcome: "paused", status: "paused", pausedBy: "run:r" }]))
    expect(await store.run(statusOfRun("r"))).toBe("paused")

    await store.run(resumeTasks({ runId: "r" }))
    await store.run(settle((await claim(store, 1, { kinds: children })).map((token) => completed(token))))
    await store.query("UPDATE snap.tasks SET run_id = NULL")
    expect(await store.run(prune({ before: Date.now() + 60_000 }))).toEqual({ runs: 0, tasks: 0 })
  })
})

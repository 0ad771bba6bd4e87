/** One suite, run unchanged on both databases. */
import { describe, expect, test } from "bun:test"
import * as Effect from "effect/Effect"
import { execute } from "../../src/store/connection/database.ts"
import { among, rowsOf, sql } from "../../src/store/connection/sql.ts"
import { write } from "../../src/store/connection/transaction.ts"
import { totalOfLedger } from "../../src/store/spend/cost-totals.ts"
import { bookCost } from "../../src/store/spend/ledger.ts"
import { checkpointsOf, saveCheckpointIfClaimed } from "../../src/store/tasks/attempts.ts"
import { cancelTasks, retryTasks } from "../../src/store/tasks/control.ts"
import { addEdges, openBlockers } from "../../src/store/tasks/edges.ts"
import { enqueueGraph } from "../../src/store/tasks/enqueue.ts"
import { makeEventReader } from "../../src/store/tasks/event-reader.ts"
import { reclaim, recordHeartbeat } from "../../src/store/tasks/leases.ts"
import { eraseTasks } from "../../src/store/tasks/moves.ts"
import { prune } from "../../src/store/tasks/prune.ts"
import { findTask } from "../../src/store/tasks/rows.ts"
import { insertRun } from "../../src/store/tasks/runs.ts"
import { settle } from "../../src/store/tasks/settle.ts"
import { settleAndClaim } from "../../src/store/tasks/settle-and-claim.ts"
import { backUp } from "../../src/store/transfer/backup.ts"
import { connect, dialects, newDatabase } from "../support/database.ts"
import { claim, completed, draft, failed, jobs, statuses } from "../support/store.ts"

const expired = { expired: true, deadWorkers: [] }
const many = (count, make = () => draft()) => Array.from({ length: count }, (_, index) => make(index))

const engine = { id: "w", host: "here", pidSpace: null, pid: 1, taskNames: {}, runId: null }
const renewLeases = (tokens, lease) => Effect.map(recordHeartbeat(engine, tokens, lease), ({ renewed }) => renewed)

describe.each(dialects)("on %s", (dialect) => {
  test("text arrives as it is in rows of any width, except for what PostgreSQL cannot hold", async () => {
    await using store = await newDatabase(dialect)
    const whole = ['"quoted"', "\\u0000", "\\\\ud800", "\u0001\n😀", "NULL"]
    const [given, stored] = [
      [...whole, "\\\0", "a\ud800b\udfff"],
      [...whole, "\\\ufffd", "a\ufffdb\ufffd"],
    ]
    for (const names of [["a"], ["a", "b"], ["a", "b", "c"]]) {
      const rows = rowsOf(given, Object.fromEntries(names.map((name) => [name, ["TEXT", (text) => text]])))
      const read = await store.run(execute(sql`SELECT * FROM ${rows} r WHERE r.a ${among(given)}`))
      expect(read.map(Object.values)).toEqual(stored.map((text) => names.map(() => text)))
    }
  })

  test("a backup gives no new task the number, and so the costs, of an erased one", async () => {
    await using store = await newDatabase(dialect)
    await store.run(Effect.andThen(enqueueGraph(many(2)), eraseTasks([2])))
    await store.run(backUp(`${store.folder}/copy.db`))
    await using copy = connect(`${store.folder}/copy.db`)
    const [id] = await copy.run(enqueueGraph(many(1)))
    expect((await copy.run(findTask(id))).num).toBe(3)
  })

  test("claimants that race never get the same task", async () => {
    await using store = await newDatabase(dialect)
    await store.run(enqueueGraph(many(300)))
    const claimed = await Promise.all(
      many(6, async (index) => {
        await using own = connect(store.db)
        const nums = []
        for (let batch = [0]; batch.length > 0; nums.push(...batch.map((token) => token.num)))
          batch = await claim(own, 7, { workerId: `w${index}` })
        return nums
      }),
    )
    expect(claimed.flat().sort((a, b) => a - b)).toEqual(many(300, (index) => index + 1))
  })

  test("blockers that end at the same moment on different connections release their dependent", async () => {
    await using store = await newDatabase(dialect)
    await using other = connect(store.db)
    for (let round = 0; round < 15; round++) {
      const pair = many(2)
      await store.run(enqueueGraph([...pair, draft({ dependsOn: pair.map((each) => each.id) }, "join")]))
      const [first, second] = await claim(store, 2)
      const handIn = (connection, token) =>
        connection.run(settleAndClaim({ workerId: "w", lease: 1 }, [completed(token)], jobs, { count: 0 }))
      await Promise.all([
        handIn(store, first),
        handIn(other, second),
        other.run(enqueueGraph([draft({ dependsOn: pair[0].id }, "late")])),
      ])
    }
    // An engine's next round takes up what the last ones could not lock.
    await store.run(settleAndClaim({ workerId: "w", lease: 1 }, [], jobs, { count: 0 }))
    expect(await store.query("SELECT num FROM snap.tasks WHERE blocked = 1")).toEqual([])
  })

  test("a stale token changes nothing", async () => {
    await using store = await newDatabase(dialect)
    await store.run(enqueueGraph([draft()]))
    const [stale] = await claim(store, 1, { lease: -1 })
    await store.run(reclaim(expired))
    await store.query("UPDATE snap.tasks SET due_at = NULL")
    const [current] = await claim(store, 1)

    expect(await store.run(renewLeases([stale], 1000))).toEqual([])
    expect(await store.run(saveCheckpointIfClaimed(stale, { kind: "checkpoint", step: "s", state: "1" }))).toBe(false)
    expect(await store.run(settle([completed(stale, '"stale"')]))).toEqual([])
    expect(await store.run(settle([completed(current, '"current"')]))).toHaveLength(1)
    expect(await store.run(settle([failed(current)]))).toEqual([])
    expect(await store.query("SELECT status, result FROM snap.tasks")).toEqual([
      { status: "completed", result: '"current"' },
    ])
    expect(await store.run(checkpointsOf(1))).toEqual([])
  })

  test("when reclaiming races with completion or a heartbeat, exactly one of them stands", async () => {
    await using store = await newDatabase(dialect)
    await using reclaimer = connect(store.db)
    await reclaimer.run(Effect.void)
    for (let round = 0; round < 30; round++) {
      await store.run(enqueueGraph([draft()]))
      const [token] = await claim(store, 1, { lease: -1 })
      const own =
        round % 2 === 0
          ? settleAndClaim({ workerId: "w", lease: 1 }, [completed(token)], jobs, { count: 0 }).pipe(
              Effect.map((done) => done.settled),
            )
          : renewLeases([token], 60_000)
      const racers = [() => store.run(own), () => reclaimer.run(reclaim(expired))]
      const [first, second] = await Promise.all((round % 4 < 2 ? racers : racers.reverse()).map((race) => race()))
      expect(first.length + second.length).toBe(1)
      await store.run(cancelTasks({ nums: [token.num] }))
    }
  })

  test("a lost attempt costs a retry, and the last one leaves the task dead", async () => {
    await using store = await newDatabase(dialect)
    await store.run(enqueueGraph([draft()]))
    for (const status of ["recovering", "dead"]) {
      await claim(store, 1, { lease: -1 })
      expect(await store.run(reclaim({ expired: false, deadWorkers: [] }))).toEqual([])
      await store.run(reclaim(expired))
      expect(await statuses(store)).toEqual([status])
      await store.query("UPDATE snap.tasks SET due_at = NULL")
    }
  })

  test("a graph with a cycle or an unknown dependency is refused whole, by name", async () => {
    await using store = await newDatabase(dialect)
    const loop = [draft(), draft({ key: "a", dependsOn: "b" }), draft({ key: "b", after: "a" })]
    await expect(store.run(enqueueGraph(loop, { localKeys: true }))).rejects.toThrow("job (b) -> job (a) -> job (b)")
    await expect(store.run(enqueueGraph([draft(), draft({ dependsOn: "99" })]))).rejects.toThrow('depends on "99"')
    await expect(store.run(write(Effect.andThen(enqueueGraph([draft()]), Effect.fail("later"))))).rejects.toBe("later")
    expect(await statuses(store)).toEqual([])
  })

  test("a task that needs one which has failed already is skipped at once", async () => {
    await using store = await newDatabase(dialect)
    await store.run(enqueueGraph([draft()]))
    await store.run(settle((await claim(store, 1)).map((token) => failed(token))))
    await store.run(enqueueGraph([draft({ dependsOn: 1 }), draft({ after: 1 })]))
    expect(await statuses(store)).toEqual(["failed", "skipped", "pending"])
  })

  test("a chain and a fan-in of 40,000 meet no limit of variables or recursion", async () => {
    await using store = await newDatabase(dialect)
    const chain = []
    for (let index = 0; index < 40_000; index++) chain.push(draft({ dependsOn: chain.at(-1)?.id }))
    await store.run(enqueueGraph([...chain, draft({ dependsOn: chain.map((each) => each.id) })]))
    await store.run(settle((await claim(store, 5)).map((token) => failed(token))))
    const counts = () => store.query("SELECT status, COUNT(*) AS count FROM snap.tasks GROUP BY status ORDER BY status")
    expect(await counts()).toEqual([
      { status: "failed", count: 1 },
      { status: "skipped", count: 40_000 },
    ])
    await store.run(retryTasks({ nums: [1] }))
    expect(await counts()).toEqual([{ status: "pending", count: 40_001 }])
  })

  test("a child inherits its ancestors' blockers, and a deadlock across edge types is refused", async () => {
    await using store = await newDatabase(dialect)
    const ids = await store.run(enqueueGraph(many(4)))
    const contains = (from, to) => ({ from, to, type: "contains", rule: "parent" })
    await store.run(addEdges([contains(2, 3), contains(3, 4), { from: 1, to: 2, type: "blocks", rule: "end" }]))
    expect((await store.run(openBlockers(4, 9))).map((task) => task.num)).toEqual([1])
    await expect(store.run(addEdges([{ from: 4, to: 1, type: "blocks", rule: "end" }]))).rejects.toMatchObject({
      path: [3, 0, 1, 2, 3].map((index) => ids[index]),
    })
    await expect(store.run(addEdges([contains(1, 4)]))).rejects.toMatchObject({ _tag: "SecondParent" })
    const first = await claim(store, 9)
    await store.run(settle(first.map((token) => failed(token))))
    expect([first.length, (await claim(store, 9)).length]).toEqual([1, 3])
  })

  test("a task is found by id or number, and an exact id wins", async () => {
    await using store = await newDatabase(dialect)
    await store.run(enqueueGraph([draft(), { ...draft(), id: "1" }]))
    const found = await Promise.all(["1", "#1", "2", "3"].map((reference) => store.run(findTask(reference))))
    expect(found.map((task) => task?.num)).toEqual([2, 1, 2, undefined])
  })

  test("an event that commits after a later one is still read, once", async () => {
    await using store = await newDatabase(dialect)
    await store.run(enqueueGraph([draft()]))
    const read = await store.run(makeEventReader(1))
    const afterInserting = async (id) => {
      await store.query(`INSERT INTO snap.events (id, task_num, at) VALUES (${id}, 1, 0)`)
      return (await store.run(read)).map((event) => event.id)
    }
    expect([await afterInserting(3), await afterInserting(2), await afterInserting(4)]).toEqual([[3], [2], [4]])
  })

  test("pruning never brings a skipped task back, nor takes the budget over an unfinished one", async () => {
    await using store = await newDatabase(dialect)
    const before = Date.now() + 60_000
    await store.run(enqueueGraph([draft(), draft(), draft({ budgetUsd: 1 })]))
    await store.run(enqueueGraph([draft({ dependsOn: 1 }), ...many(2500, () => draft({ dependsOn: 2 }))]))
    await store.run(enqueueGraph([draft({ after: 4 }, "unfinished")]))
    await store.run(enqueueGraph([draft({}, "unfinished")], { addedBy: 3 }))
    await store.run(
      settle((await claim(store, 3)).map((token) => (token.num === 3 ? completed(token) : failed(token)))),
    )
    expect([await store.run(prune({ before, dryRun: true })), await store.run(prune({ before }))]).toEqual(
      Array(2).fill({ runs: 0, tasks: 2501 }),
    )
    expect(await statuses(store)).toEqual(["failed", "completed", "skipped", "pending", "pending"])
    expect(await store.query("SELECT scope FROM snap.budgets")).toEqual([{ scope: "task:3" }])
  })

  test("pruning keeps what an unfinished task needs, what a live ancestor may count, whole runs, and every cost", async () => {
    await using store = await newDatabase(dialect)
    const run = async (id, drafts) => {
      await store.run(enqueueGraph(drafts, { runId: id }))
      await store.run(insertRun({ id, file: null, fingerprint: "", shape: {}, params: "{}", result: "1" }))
    }
    const [plain, needed, adder, added] = [draft(), draft(), draft({}, "unfinished"), draft()]
    await store.run(enqueueGraph([plain, needed, draft({ dependsOn: needed.id }, "unfinished"), adder]))
    await store.run(enqueueGraph([added], { addedBy: 4 }))
    await run("half", [draft(), draft({}, "unfinished")])
    await run("whole", [draft(), draft()])
    await store.run(bookCost({ taskNum: 1, origin: "metered", nanoUsd: 5e9 }))
    await store.run(settle((await claim(store, 99)).map((token) => completed(token))))

    expect(await store.run(prune({ before: 1 }))).toEqual({ runs: 0, tasks: 0 })
    const before = Date.now() + 60_000
    expect(await store.run(prune({ before, dryRun: true }))).toEqual({ runs: 1, tasks: 3 })
    expect(await store.run(prune({ before }))).toEqual({ runs: 1, tasks: 3 })
    const left = async (table, column) =>
      (await store.query(`SELECT DISTINCT ${column} FROM snap.${table} ORDER BY 1`)).map((row) => row[column])
    expect(await left("tasks", "num")).toEqual([2, 3, 4, 5, 6, 7])
    expect(await left("events", "task_num")).toEqual([2, 3, 4, 5, 6, 7])
    expect(await left("runs", "id")).toEqual(["half"])
    expect((await store.run(totalOfLedger)).costUsd).toBe(5)
  })
})

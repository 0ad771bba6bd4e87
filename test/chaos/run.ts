/**
 * Engines and agents work random graphs while they and their children are killed or frozen. With PostgreSQL the
 * server also restarts, and the network slows down, goes silent and loses replies.
 * The seed fixes the graphs and the order of faults; their timing is the machine's.
 *
 *   bun test/chaos/run.ts [--long] [--dialect sqlite|postgres] [--seed N]
 */

import { mkdirSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { parseArgs } from "node:util"
import * as Effect from "effect/Effect"
import { Snap } from "../../src/effect.ts"
import { setBudget } from "../../src/store/spend/budget-changes.ts"
import { note } from "../fixtures/notes.ts"
import { cliPath, tempFolder } from "../support/cli.ts"
import { connect } from "../support/database.ts"
import { startMcp } from "../support/mcp.ts"
import { startPostgres } from "../support/postgres.ts"
import { descendantsOf, journal, startSnap, until } from "../support/processes.ts"
import { startProvider } from "../support/provider.ts"
import { startProxy } from "../support/proxy.ts"
import { findViolations } from "./check.ts"
import { randomGraph, seeded, usualMix } from "./graphs.ts"
import { lease, pooled, signalCount, usualCost } from "./tasks.ts"

const signal = (pid, name) => {
  try {
    return pid !== undefined && process.kill(pid, name)
  } catch {
    return false
  }
}

/** For what fails while PostgreSQL is down. */
const persistently = (act) =>
  until(() =>
    act().then(
      (value) => [value],
      () => undefined,
    ),
  ).then(([value]) => value)

/** An agent on a real MCP server, which starts a new one whenever it has lost its own. */
const startAgent = (name, { folder, log, env }) => {
  const agent = { pid: undefined, working: true }
  const serve = async (worker_id) => {
    await using server = await startMcp({ cwd: folder, env })
    agent.pid = server.client.transport.pid
    server.client.onclose = () => {
      agent.pid = undefined
    }
    await server.call("connect", { worker_id, force: true })
    while (agent.working) {
      const { task, dependencies } = await server.call("claim_next", { worker_id, wait: 0.5 })
      if (!task) continue
      note(log, { label: task.title, given: (dependencies ?? []).map((each) => each.result) })
      await Bun.sleep(20)
      await server.call("update", {
        worker_id,
        task: task.id,
        status: "completed",
        attachments: [{ type: "result", content: JSON.stringify(`${task.title}@${worker_id}`) }],
      })
    }
  }
  agent.ended = (async () => {
    for (let life = 0; agent.working; life++) await serve(`${name}-${life}`).catch(() => Bun.sleep(100))
  })()
  return agent
}

/** `cli` is the program that the engines run; `only` limits the kinds of fault, and `mix` the kinds of task. */
export const chaos = async ({ dialect, seed, graphs, graphSize, cli = cliPath, only = undefined, mix = usualMix }) => {
  const random = seeded(seed)
  using place = tempFolder()
  using llm = startProvider({ latency: 5 })
  await using server = dialect === "postgres" ? await startPostgres() : undefined
  const [folder, log] = [place.path, join(place.path, "journal")]
  const db = server ? await server.newDatabase() : join(folder, ".snap/snap.db")
  await using store = connect(db)
  const query = (text) => persistently(() => store.query(text))
  // Every third graph has a default budget. It has no agent steps, as a budget that is used up refuses their claims.
  const hasBudget = (step) => step % 3 === 0
  const work = Array.from({ length: graphs }, (_, step) =>
    randomGraph(random, step, graphSize, { log, url: llm.url }, hasBudget(step) ? { ...mix, agent: 0 } : mix),
  )
  // The month has enough for about two thirds of the tasks that spend, and a graph for half of its own.
  const budgetUsd = (work.reduce((sum, graph) => sum + graph.spenders, 0) * usualCost * 2) / 3
  const runBudgets = work.map(({ spenders }, step) => (hasBudget(step) ? (spenders * usualCost) / 2 : undefined))
  await store.run(setBudget("month", budgetUsd, true))
  mkdirSync(join(folder, "task-graph"))
  writeFileSync(join(folder, "task-graph/config.yaml"), "server:\n  stale_timeout_seconds: 3\n")

  // Every process of this run inherits the variable, by which leftovers are found.
  const env = { SNAP_DB: db, CHAOS_RUN: folder }
  // Each engine has a network of its own, and the agents share one.
  await using networks = new AsyncDisposableStack()
  const proxies = []
  while (server && proxies.length < 4) proxies.push(networks.use(await startProxy(db)))
  const envOf = (index) => ({ ...env, SNAP_DB: proxies[index]?.url ?? db })
  let isOver = false
  /** A worker that cannot reach its database as it starts says so and ends. A service manager would start it again. */
  const startEngine = (index) => {
    const flags = ["--workers", "4", "--heartbeat-timeout", String(lease)]
    const engine = startSnap(["worker", join(import.meta.dir, "tasks.ts"), ...flags], {
      env: envOf(index),
      command: [process.execPath, cli],
    })
    void engine.ended().then(({ stdout, stderr }) => {
      const neverBegan = /database/.test(stderr) && !/is ready/.test(stdout + stderr)
      if (neverBegan && !isOver && engines[index] === engine) engines[index] = startEngine(index)
    })
    return engine
  }
  const engines = [0, 1, 2].map(startEngine)
  const agents = ["a", "b"].map((name) => startAgent(name, { folder, log, env: envOf(3) }))
  const planned = new Map()
  const senders = []
  /** Like a webhook, it sends each signal twice, and again whenever it hears no answer. */
  const sendMail = async (run, label, gap) => {
    for (let n = 0; n < signalCount * 2; n++) {
      await Bun.sleep(gap / 2)
      const value = Math.floor(n / 2)
      const send = Snap.use((snap) => snap.signal(label, "mail", value, { key: `${value}`, run }))
      // A task that ends before it has had them all is for the checker to judge.
      const sent = Effect.catchIf(
        send,
        ({ reason }) => reason === "ended",
        () => Effect.void,
      )
      await persistently(() => store.run(Effect.provide(sent, Snap.layer)))
    }
  }
  const submit = async (id, graph, budgetUsd) => {
    for (const [label, needs] of graph.planned) planned.set(label, needs)
    await persistently(() =>
      store.run(
        Effect.provide(
          Snap.use((snap) => snap.submit(graph.workflow, { id, budgetUsd })),
          Snap.layer,
        ),
      ),
    )
    senders.push(...graph.waiters.map((label) => sendMail(id, label, random(1500))))
  }

  const frozen = new Map()
  const freeze = (pid, thaw) => {
    if (frozen.has(pid) || !signal(pid, "SIGSTOP")) return
    frozen.set(
      pid,
      thaw().finally(() => frozen.delete(pid) && signal(pid, "SIGCONT")),
    )
  }
  const aChild = () => {
    const working = new Set(
      journal(log)
        .slice(-300)
        .map((entry) => entry.pid),
    )
    const children = descendantsOf(engines[random(3)].pid).filter((pid) => working.has(pid))
    return children[random(children.length)]
  }
  /** Undoes a fault two seconds later, while others go on. */
  const forAWhile = (undo) =>
    void frozen.set(
      undo,
      Bun.sleep(2000).then(() => frozen.delete(undo) && undo()),
    )
  const takeovers = []
  /** Waits until every engine's heartbeats get through, so that a takeover's time owes nothing to an earlier fault. */
  const allAreSteady = async () => {
    const since = Date.now()
    const beating = `SELECT 1 FROM snap.workers WHERE heartbeat_at > ${since} AND pid IN (${engines.map(({ pid }) => pid)})`
    await until(async () => (await query(beating)).length === engines.length).catch(() => {
      const said = engines.map(({ pid, printed }) => `Engine ${pid} said:\n${printed.stderr.slice(-1500)}`)
      throw new Error(`An engine has stopped its heartbeats.\n${said.join("\n")}`)
    })
  }
  const faults = {
    "kill a child": () => signal(aChild(), "SIGKILL"),
    "freeze a child": () => freeze(aChild(), () => Bun.sleep(2000)),
    "kill an engine": async () => {
      const index = random(3)
      const gone = engines[index][Symbol.asyncDispose]()
      engines[index] = startEngine(index)
      await gone
    },
    "freeze an engine": () => freeze(engines[random(3)].pid, () => Bun.sleep(3000)),
    /** The worst case for tokens: it wakes with results for tasks that others have finished since. */
    "freeze an engine until it is overtaken": async (step) => {
      await Promise.all(frozen.values())
      await allAreSteady()
      const label = `slow.${step}`
      const input = { log, label, given: [], millis: 700 }
      planned.set(label, [])
      const id = await persistently(() =>
        store.run(
          Effect.provide(
            Snap.use((snap) => snap.enqueue(pooled, input, { key: label, priority: 9 })),
            Snap.layer,
          ),
        ),
      )
      await until(async () => (await holder(id))[0].worker_id !== null)
      await until(() => journal(log).some((entry) => entry.label === label))
      const freezeHolder = async () => {
        // By its id, which holds its process's.
        const [{ worker_id, attempt }] = await holder(id)
        const frozenAt = performance.now()
        freeze(engines.find(({ pid }) => worker_id.includes(`-${pid}-`))?.pid, async () => {
          const isTakenOver = ([task]) => task.status !== "running" || task.attempt > attempt
          await until(async () => isTakenOver(await holder(id))).catch(() => {})
          takeovers.push(Math.round(performance.now() - frozenAt))
          await until(async () => (await holder(id))[0].status === "completed").catch(() => {})
        })
      }
      // On SQLite, an engine that is frozen in a write would stop all writers.
      await (server ? freezeHolder() : persistently(() => store.whileLocked(freezeHolder)))
      await Promise.all(frozen.values())
    },
    "kill an agent": () => signal(agents[random(2)].pid, "SIGKILL"),
    "freeze an agent": () => freeze(agents[random(2)].pid, () => Bun.sleep(4000)),
    ...(server && {
      "restart PostgreSQL": () => server.restart(),
      "slow the network": () => {
        for (const proxy of proxies) proxy.setLatency(10)
        return forAWhile(() => proxies.map((proxy) => proxy.setLatency(0)))
      },
      "silence a network's open connections": () => proxies[random(4)].silence(),
      "lose replies": () => {
        const proxy = proxies[random(4)]
        proxy.dropRandomly(0.3, { pattern: /COMMIT/ })
        return forAWhile(proxy.heal)
      },
    }),
  }
  await using reader = connect(db)
  const holder = (id) =>
    persistently(() => reader.query(`SELECT worker_id, status, attempt FROM snap.tasks WHERE id = '${id}'`))
  await holder("")

  const began = performance.now()
  const done = {}
  try {
    await Promise.all(engines.map((engine) => engine.says(/is ready/)))
    let deck = []
    for (let step = 0; step < graphs; step++) {
      await submit(`graph-${step}`, work[step], runBudgets[step])
      await Bun.sleep(100 + random(300))
      if (deck.length === 0) deck = [...(only ?? Object.keys(faults))]
      const [fault] = deck.splice(random(deck.length), 1)
      await faults[fault](step)
      done[fault] = (done[fault] ?? 0) + 1
    }
    await Promise.all([...frozen.values(), ...senders])
    const unfinished = async () =>
      (await query("SELECT COUNT(*) AS count FROM snap.tasks WHERE category IN ('waiting', 'active')"))[0].count
    // Gives up only when nothing has moved for a long time; the checker then names what is left.
    for (let left = await unfinished(); left > 0; left = await unfinished()) {
      if (!(await until(async () => (await unfinished()) < left).catch(() => false))) break
      await Bun.sleep(200)
    }
  } finally {
    isOver = true
    for (const pid of frozen.keys()) if (typeof pid === "number") signal(pid, "SIGCONT")
    for (const agent of agents) agent.working = false
    for (const engine of engines) engine.kill("SIGTERM")
    await Promise.all([...agents.map((agent) => agent.ended), ...engines.map((engine) => engine.ended())])
  }

  const marked = () =>
    Bun.spawnSync(["ps", "axeww", "-o", "pid=,command="])
      .stdout.toString()
      .split("\n")
      .filter((line) => line.includes(`CHAOS_RUN=${folder}`))
      .map((line) => Number.parseInt(line, 10))
  await until(() => marked().length === 0).catch(() => {})
  const violations = await findViolations({
    query,
    planned,
    journal: journal(log),
    calls: llm.calls,
    budgetUsd,
    runBudgets,
    leftovers: marked(),
    takeovers,
  })
  const tally = async (table, column) =>
    Object.fromEntries(
      (await query(`SELECT ${column} AS name, COUNT(*) AS count FROM snap.${table} GROUP BY 1`)).map((row) => [
        row.name,
        row.count,
      ]),
    )
  return {
    violations,
    tasks: await tally("tasks", "status"),
    attempts: await tally("attempts", "outcome"),
    faults: done,
    longestTakeover: Math.max(0, ...takeovers),
    spentUsd: llm.bill(),
    budgetUsd,
    seconds: Math.round((performance.now() - began) / 1000),
  }
}

export const short = { graphs: 11, graphSize: 35 }
export const long = { graphs: 200, graphSize: 100 }

if (import.meta.main) {
  const { values } = parseArgs({
    options: {
      long: { type: "boolean" },
      dialect: { type: "string", default: "sqlite" },
      seed: { type: "string", default: "1" },
    },
  })
  const outcome = await chaos({
    dialect: values.dialect,
    seed: Number(values.seed),
    ...(values.long ? long : short),
  })
  console.log(outcome)
  process.exit(outcome.violations.length === 0 ? 0 : 1)
}

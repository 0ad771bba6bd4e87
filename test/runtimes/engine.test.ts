/** Engines on the runtimes other than Bun. */
import { describe, expect, test } from "bun:test"
import { existsSync, writeFileSync } from "node:fs"
import { basename } from "node:path"
import { secret } from "../../src/index.ts"
import { echo, program } from "../fixtures/basic.ts"
import { fresh, inline, pooled } from "../fixtures/isolation.ts"
import { root, tempFolder } from "../support/cli.ts"
import { dialects } from "../support/database.ts"
import { newEngine } from "../support/engine.ts"
import { descendantsOf, fixture, isAlive, startSnap, startWorker, until, untilGone } from "../support/processes.ts"
import { otherRuntimes } from "../support/runtimes.ts"

const env = { PATH: `${root}/node_modules/.bin:${process.env.PATH}` }

describe.each(otherRuntimes)("on %s", (name, { run, command }) => {
  test.each(dialects)("a workflow whose task crashes completes, on %s", async (dialect) => {
    await using snap = await newEngine([], { dialect, start: false })
    const inClone = name === "Deno" ? [run[0], "task", "--quiet", "snap"] : command
    const args = ["run", "examples/resume-from-checkpoint.ts", "--db", snap.db]
    const ended = await startSnap(args, { command: inClone, env }).ended()
    expect(ended.json()).toEqual({ primes: 78_498, attempt: 2, resumedAt: 500_000 })
    expect(ended.stderr).not.toContain("Warning")
  })

  test("a worker runs what Bun enqueued in the same file, with each executor, and keeps each task's output", async () => {
    await using snap = await newEngine([], { start: false })
    const value = { big: 5n, token: "hunter2" }
    const ids = [
      await echo.delay({ ...value, big: secret(5n) }),
      await program.delay(["sh", "-c", "ps -o args= -p $PPID"]),
      await pooled.delay({ action: "print", label: name }),
      await inline.delay({ action: "print", label: name }),
    ]
    await using worker = await startWorker(snap.db, [fixture("basic.ts"), fixture("isolation.ts")], { command })
    const [echoed, parent, pooledPid, inlinePid] = await Promise.all(ids.map((id) => snap.engine.result(id)))
    expect([echoed, basename(parent.stdout.split(" ")[0]), inlinePid]).toEqual([value, name.toLowerCase(), worker.pid])
    expect(pooledPid).not.toBe(worker.pid)
    expect(await snap.output(3)).toBe(`printed by ${name}\nand ${name} again\n`)

    const crashed = await snap.ended(await fresh.delay({ action: "flood" }))
    expect((await snap.output(crashed.number)).slice(-6)).toBe(" 3000\n")
    const labels = Array.from({ length: 20 }, (_, index) => `program ${index}`)
    for (const label of labels) {
      const { number } = await snap.ended(await pooled.delay({ action: "start", label }))
      expect(await snap.output(number)).toBe(`${label}\n`)
    }
  })

  test("when the engine is killed its processes end, and a restart finishes the run", async () => {
    await using snap = await newEngine([], { start: false })
    const args = ["run", fixture("faults.ts"), "--id", "killed", "--param", `log=${snap.log}`, "--db", snap.db]
    await using first = startSnap(args, { command })
    await snap.entry(4)
    const family = descendantsOf(first.pid)
    first.kill("SIGKILL")
    await untilGone(family)
    await first.ended()
    writeFileSync(`${snap.log}.go`, "")
    expect((await startSnap(args, { command }).ended()).json()).toEqual([["a", "b", "c"], "done"])
    expect(snap.entries().filter((entry) => entry.label)).toHaveLength(4)
  })

  test.each(["worker/main.ts", "store/agents/query-process.ts"])(
    "%s ends when its parent dies with a message unread",
    async (script) => {
      using folder = tempFolder()
      const env = { LOADED_SCRIPT: `${root}/src/${script}`, LOADED_FILE: `${folder.path}/loaded` }
      const command = [...run, fixture("deaf-parent.ts")]
      await using parent = startSnap([fixture("tell-loaded.ts"), "process", fixture("basic.ts")], { command, env })
      const [, child] = await parent.says(/started (\d+)/)
      await until(() => existsSync(env.LOADED_FILE))
      expect(isAlive(child)).toBe(true)
      parent.kill("SIGKILL")
      await untilGone([child])
    },
  )
})

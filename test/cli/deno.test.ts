import { expect, test } from "bun:test"
import { existsSync, writeFileSync } from "node:fs"
import { secret } from "../../src/index.ts"
import { echo, program } from "../fixtures/basic.ts"
import { pooled } from "../fixtures/isolation.ts"
import { root, tempFolder } from "../support/cli.ts"
import { dialects } from "../support/database.ts"
import { newEngine } from "../support/engine.ts"
import {
  deno,
  denoCommand,
  descendantsOf,
  fixture,
  isAlive,
  startSnap,
  startWorker,
  until,
  untilGone,
} from "../support/processes.ts"

const denoTask = {
  command: [deno, "task", "--quiet", "snap"],
  env: { PATH: `${root}/node_modules/.bin:${process.env.PATH}` },
}

test.each(dialects)("deno task snap runs a workflow whose task crashes, on %s", async (dialect) => {
  await using snap = await newEngine([], { dialect, start: false })
  const run = await startSnap(["run", "examples/resume-from-checkpoint.ts", "--db", snap.db], denoTask).ended()
  expect(run.json()).toEqual({ primes: 78_498, attempt: 2, resumedAt: 500_000 })
})

test("a Deno worker runs in Deno processes what Bun enqueued in the same file", async () => {
  await using snap = await newEngine([], { start: false })
  const value = { big: 5n, token: "hunter2" }
  const ids = [
    await echo.delay({ ...value, big: secret(5n) }),
    await program.delay(["sh", "-c", "ps -o comm= -p $PPID"]),
    await pooled.delay({ action: "print", label: "Deno" }),
  ]
  await using _ = await startWorker(snap.db, [fixture("basic.ts"), fixture("isolation.ts")], { command: denoCommand })
  expect(await Promise.all(ids.map((id) => snap.engine.result(id)))).toEqual([
    value,
    { stdout: expect.stringContaining("deno") },
    expect.any(Number),
  ])
  expect(await snap.output(3)).toBe("printed by Deno\nand Deno again\n")
})

test("when Deno's engine is killed its processes end, and a restart finishes the run", async () => {
  await using snap = await newEngine([], { start: false })
  const args = ["run", fixture("faults.ts"), "--id", "killed", "--param", `log=${snap.log}`, "--db", snap.db]
  await using first = startSnap(args, { command: denoCommand })
  await snap.entry(4)
  const family = descendantsOf(first.pid)
  first.kill("SIGKILL")
  await untilGone(family)
  await first.ended()
  writeFileSync(`${snap.log}.go`, "")
  expect((await startSnap(args, { command: denoCommand }).ended()).json()).toEqual([["a", "b", "c"], "done"])
  expect(snap.entries().filter((entry) => entry.label)).toHaveLength(4)
})

test.each(["worker/main.ts", "store/agents/query-process.ts"])(
  "%s ends on Deno when its parent dies with a message unread",
  async (script) => {
    using folder = tempFolder()
    const env = { LOADED_SCRIPT: `${root}/src/${script}`, LOADED_FILE: `${folder.path}/loaded` }
    const command = [deno, "run", "--allow-all", fixture("deaf-parent.ts")]
    await using parent = startSnap([fixture("tell-loaded.ts"), "process", fixture("basic.ts")], { command, env })
    const [, child] = await parent.says(/started (\d+)/)
    await until(() => existsSync(env.LOADED_FILE))
    expect(isAlive(child)).toBe(true)
    parent.kill("SIGKILL")
    await untilGone([child])
  },
)

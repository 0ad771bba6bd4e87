import { expect, test } from "bun:test"
import { spawn } from "node:child_process"
import { once } from "node:events"
import { root } from "../support/cli.ts"
import { newEngine } from "../support/engine.ts"
import { runtimes } from "../support/runtimes.ts"

test.each(runtimes)(
  "on %s, a query's process outlives its answer, and ends when its parent lets go",
  async (_, { run }) => {
    await using snap = await newEngine([], { start: false })
    await snap.engine.start()
    const child = spawn(run[0], [...run.slice(1), `${root}/src/store/agents/query-process.ts`], {
      stdio: ["ignore", "ignore", "inherit", "ipc"],
    })
    const exited = once(child, "exit")
    const next = () => Promise.race([once(child, "message"), exited])
    await next()
    for (const word of ["first", "second"]) {
      child.send({ file: snap.db, select: `SELECT '${word}' AS word`, params: [], limit: 1, prelude: "" })
      expect(JSON.stringify(await next())).toContain(word)
    }
    child.disconnect()
    await exited
  },
)

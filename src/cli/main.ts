#!/usr/bin/env bun
import { runtime } from "../platform/runtime.ts"

if (runtime === "node") {
  console.error("snap needs Bun or Deno, and this is Node. Install Bun (npm install -g bun) and run it again.")
  process.exit(1)
}

// It has its own syntax, and is called in loops, so it does without the general command line's start-up time.
if (process.argv[2] === "task")
  await (await import("../compat/task-specialist/main.ts")).runTaskCli(process.argv.slice(3))
if (process.argv[2] === "--as") await (await import("../compat/shims.ts")).runShim(process.argv.slice(3))

const { runCli } = await import("./program.ts")
await runCli(process.argv.slice(2))

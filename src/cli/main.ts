#!/usr/bin/env bun
import "../platform/require-runtime.js"
import { prepareOwnProcess } from "../platform/node.ts"

prepareOwnProcess()

// It has its own syntax, and is called in loops, so it does without the general command line's start-up time.
if (process.argv[2] === "task")
  await (await import("../compat/task-specialist/main.ts")).runTaskCli(process.argv.slice(3))
if (process.argv[2] === "--as") await (await import("../compat/shims.ts")).runShim(process.argv.slice(3))

const { runCli } = await import("./program.ts")
await runCli(process.argv.slice(2))

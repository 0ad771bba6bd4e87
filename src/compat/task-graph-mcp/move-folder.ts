/** `task-graph-mcp migrate`: moving the configuration folder to its newer name. */
import { existsSync, mkdirSync, renameSync } from "node:fs"
import { dirname } from "node:path"
import { createInterface } from "node:readline"
import { plainText, write } from "../../cli/output.ts"

const agrees = async (question: string): Promise<boolean> => {
  await write(process.stderr, `${plainText(question)} [y/N] `)
  for await (const line of createInterface({ input: process.stdin })) return /^y(es)?$/i.test(line.trim())
  return false
}

/** Gives what to tell the user, or throws. */
export const moveFolder = async (options: {
  readonly from?: string | undefined
  readonly to?: string | undefined
  readonly yes?: boolean | undefined
  readonly "dry-run"?: boolean | undefined
}): Promise<string> => {
  const { from = ".task-graph", to = "task-graph" } = options
  if (!existsSync(from)) return `There is no ${from}, so there is nothing to move.`
  if (existsSync(to)) throw new Error(`${to} exists already, so ${from} was not moved. Merge the two by hand.`)
  if (options["dry-run"]) return `Would move ${from} to ${to}.`
  if (!options.yes && !(await agrees(`Move ${from} to ${to}?`))) return "Nothing was moved. --yes skips the question."
  mkdirSync(dirname(to), { recursive: true })
  renameSync(from, to)
  return `Moved ${from} to ${to}.`
}

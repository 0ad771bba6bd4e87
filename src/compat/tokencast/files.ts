/** Reading a tokencast calibration folder, without changing it. */
import { existsSync, statSync } from "node:fs"
import { basename, dirname, join } from "node:path"
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import { inputError, reading } from "../../input/error.ts"
import { readJson } from "../../input/json.ts"
import { jsonLines } from "../../input/lines.ts"
import { parseUsd } from "../../input/money.ts"
import { mostUsd } from "../../spend/estimates/arguments.ts"
import { aliasKey, resolveStepName } from "../../spend/estimates/steps.ts"

/** A line of the history, of which only the costs have been checked. */
export type Line = Readonly<Record<string, unknown>>

/** A figure from 0, also where an editor has put it in quotes. */
export const asAmount = (value: unknown): number | undefined => {
  const amount = typeof value === "number" || typeof value === "string" ? parseUsd(value).usd : undefined
  return amount !== undefined && amount <= mostUsd ? amount : undefined
}

/** Why a line's value is no record, if it is not. */
const faultOf = (line: Line): string | undefined => {
  const costs = ["actual_cost", "expected_cost"].filter((field) => line[field] !== undefined && line[field] !== null)
  if (costs.length === 0) return "has neither actual_cost nor expected_cost"
  const bad = costs.find((field) => asAmount(line[field]) === undefined)
  return bad && `${bad} is not a number of dollars from 0 to a million`
}

const readHistory = async (file: string) => {
  const lines: Array<Line> = []
  const problems: Array<string> = []
  for await (const parsed of jsonLines(file)) {
    if (parsed.error !== undefined) {
      problems.push(parsed.error.message)
      continue
    }
    const line = Predicate.isObject(parsed.value) ? parsed.value : {}
    const fault = faultOf(line)
    if (fault === undefined) lines.push(line)
    else problems.push(inputError(file, "syntax", fault, parsed.line).message)
  }
  return { lines, problems }
}

const holdsArray = (file: string): Effect.Effect<boolean> =>
  Effect.orElseSucceed(Effect.map(readJson(file), Array.isArray), () => false)

const readAliases = Effect.fnUntraced(function* (file: string) {
  const rule = 'must map names to steps, like {"coder": "Implementation"}'
  const given = existsSync(file) ? yield* readJson(file) : {}
  if (!Predicate.isObject(given)) return yield* inputError(file, "syntax", rule)
  const aliases = new Map<string, string>()
  for (const [alias, step] of Object.entries(given)) {
    if (typeof step !== "string" || step.trim() === "") {
      return yield* inputError(file, "syntax", `${rule}, and "${alias}" has no step's name`)
    }
    aliases.set(aliasKey(alias), resolveStepName(step))
  }
  return aliases
})

/** Takes the calibration folder, the folder that holds it, or one of its files. */
const locateFiles = (path: string) => {
  if (!existsSync(path)) return Effect.fail(inputError(path, "missing", "no such file or folder"))
  const inFolder = (folder: string) => ({
    history: join(folder, "history.jsonl"),
    aliases: join(folder, "agent-map.json"),
  })
  if (!statSync(path).isDirectory()) {
    const beside = inFolder(dirname(path))
    return Effect.succeed({
      ...beside,
      [basename(path).toLowerCase() === "agent-map.json" ? "aliases" : "history"]: path,
    })
  }
  const found = [path, join(path, "calibration")].map(inFolder).find((files) => Object.values(files).some(existsSync))
  return found === undefined
    ? Effect.fail(
        inputError(path, "missing", "holds neither history.jsonl nor agent-map.json, so it is not tokencast's"),
      )
    : Effect.succeed(found)
}

/** The history's sound lines, what is wrong with the others, and the step behind each alias. */
export const readCalibration = Effect.fnUntraced(function* (path: string) {
  const files = yield* locateFiles(path)
  const aliases = yield* readAliases(files.aliases)
  const { lines, problems } = existsSync(files.history)
    ? yield* reading(() => readHistory(files.history))
    : { lines: [], problems: [] }
  // An array's last record may have a line to itself, and must not pass for the whole history.
  if (problems.length > 0 && (yield* holdsArray(files.history))) {
    return yield* inputError(files.history, "syntax", "is a JSON array. Write one record a line, as jq -c '.[]' does.")
  }
  if (lines.length === 0 && problems.length > 0) {
    return yield* inputError(files.history, "syntax", `no line is a tokencast record. First: ${problems[0]}`)
  }
  return { lines, problems, aliases }
})

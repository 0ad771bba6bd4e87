/** The command line of `snap task`, where an option is always `--name=value`. */

import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import { agentPriority, isAgentPriority } from "../../graph/priority.ts"
import { isDay } from "../../input/time.ts"

/** The command line is wrong, or the command cannot be done. Printed as `Error: MESSAGE`. */
export class TaskCommandError extends Data.TaggedError("TaskCommandError")<{ readonly message: string }> {}

/** Fails with a message. */
export const refuse = (message: string): Effect.Effect<never, TaskCommandError> =>
  Effect.fail(new TaskCommandError({ message }))

/** What a command takes. */
export interface Syntax {
  /** Such as `ID TEXT...` or `ID [REASON...]`. */
  readonly operands: string
  /** Each as it is written in the help: `priority=N`, or `force` for a switch. */
  readonly options?: ReadonlyArray<string>
}

/** A command line that fits its syntax. A switch that is given has the empty value. */
export interface Given {
  readonly operands: ReadonlyArray<string>
  readonly options: Readonly<Record<string, string | undefined>>
}

/** How a command is written. */
export const synopsis = (name: string, { operands, options = [] }: Syntax): string =>
  [name, operands, ...options.map((option) => `[--${option}]`)].filter(Boolean).join(" ")

/** After `--`, everything is an operand. So is any word of a note or a reason, which may well quote an option. */
export const parseArguments = Effect.fnUntraced(function* (name: string, syntax: Syntax, args: ReadonlyArray<string>) {
  const known = [...(syntax.options ?? []), "db=DB"]
  const operands: Array<string> = []
  const options: Record<string, string | undefined> = {}
  const takesWords = /WORDS|REASON/.test(syntax.operands)
  for (const [index, arg] of args.entries()) {
    if (arg === "--") {
      operands.push(...args.slice(index + 1))
      break
    }
    const [, option, value] = /^--([^=\s]+)(?:=(.*))?$/s.exec(arg) ?? []
    const written = known.find((each) => each.split("=")[0] === option)
    if (option === undefined || (written === undefined && takesWords && operands.length > 1)) operands.push(arg)
    else if (written === undefined)
      return yield* refuse(`Unknown option: ${arg}. Usage: task ${synopsis(name, syntax)}`)
    else if (written.includes("=") !== (value !== undefined)) return yield* refuse(`Write the option as --${written}`)
    else options[option] = value ?? ""
  }
  const slots = syntax.operands.split(" ").filter(Boolean)
  const least = slots.filter((slot) => !slot.startsWith("[")).length
  const isOpen = syntax.operands.includes("...")
  if (operands.length < least || (operands.length > slots.length && !isOpen)) {
    const problem =
      operands.length < least
        ? `${slots[operands.length]?.replace("...", "")} is missing`
        : `Unexpected argument: ${operands[slots.length]}`
    return yield* refuse(`${problem}. Usage: task ${synopsis(name, syntax)}`)
  }
  const given: Given = { operands, options }
  return given
})

/** Where `--db` is, or -1. After `--` it is text like any other. */
export const indexOfDb = (args: ReadonlyArray<string>): number => {
  const at = args.findIndex((arg) => /^--(db(=|$)|$)/.test(arg))
  return args[at] === "--" ? -1 : at
}

/** An agent task's priority, except that task-specialist has no 0. */
export const priorityOf = (text: string | undefined): Effect.Effect<number | undefined, TaskCommandError> => {
  if (text === undefined) return Effect.undefined
  return /^[1-9]\d*$/.test(text) && isAgentPriority(Number(text))
    ? Effect.succeed(Number(text))
    : refuse(`Priority must be a whole number from 1 to ${agentPriority.highest}, not "${text}"`)
}

/** A day that the calendar has. `null` and `undefined` pass. */
export const dayOf = <A extends string | null | undefined>(
  option: string,
  text: A,
): Effect.Effect<A, TaskCommandError> =>
  typeof text !== "string" || isDay(text)
    ? Effect.succeed(text)
    : refuse(`--${option} must be a real date as YYYY-MM-DD, not "${text}"`)

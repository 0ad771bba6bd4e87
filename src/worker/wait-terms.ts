/** What `ctx.sleep`, `ctx.waitFor` and `ctx.call` each ask of the engine, and what they make of its answer. */
import { checkInput, codeDrafter, refuseUnknown } from "../define/drafts.ts"
import { registered } from "../define/registry.ts"
import type { CallOptions, WaitForOptions } from "../define/types.ts"
import { validate } from "../define/validate.ts"
import { isWaitName, looksLikeTime, type NewWait, type WaitKind } from "../graph/waits.ts"
import { type Duration, parseDuration } from "../input/duration.ts"
import { decode } from "../values/codec.ts"
import { errorCopy, type StoredError } from "./error-copy.ts"
import type { Replay } from "./replay.ts"
import type { Terms } from "./waits.ts"

/** A wait that the handler cannot make as it is written, so a retry would not help. */
export const misuse = (message: string): Error =>
  Object.assign(new Error(message), { name: "InvalidWait", retryable: false })

const deadlineOf = (name: string, time: Duration | Date): Pick<NewWait, "delay" | "until"> => {
  if (typeof time === "number" && time >= looksLikeTime)
    throw misuse(`The wait "${name}" was given ${time} milliseconds. For a point in time, give a Date.`)
  if (!(time instanceof Date)) return { delay: parseDuration(time) }
  if (Number.isNaN(time.getTime())) throw misuse(`The wait "${name}" was given an invalid Date.`)
  return { until: time.getTime() }
}

type Outcome = { readonly kind: WaitKind; readonly value?: unknown } | (StoredError & Failed)
interface Failed {
  readonly kind: "call"
  readonly id: string
  readonly status: string
}

const methods = { sleep: "ctx.sleep", signal: "ctx.waitFor", call: "ctx.call" }

const outcomeOf = (name: string, kind: WaitKind, stored: string): Outcome => {
  // It is what the store wrote when the wait ended.
  const outcome = decode(stored) as Outcome
  if (outcome.kind === kind) return outcome
  throw misuse(
    `An earlier attempt used the name "${name}" for ${methods[outcome.kind]}, and this one for ${methods[kind]}. Give the new wait another name.`,
  )
}

export const sleepTerms = (name: string, time: Duration | Date): Terms<void> => {
  const wait: NewWait = { name, kind: "sleep", ...deadlineOf(name, time) }
  return { name, prepare: () => wait, read: (stored) => void outcomeOf(name, "sleep", stored) }
}

export const signalTerms = (name: string, options: WaitForOptions<unknown> = {}): Terms<unknown> => {
  if (typeof options !== "object") throw misuse(`The wait "${name}" takes options, such as { timeout: "3 days" }.`)
  refuseUnknown(name, options, ["timeout", "schema", "signal"])
  const { timeout, schema, signal = name } = options
  if (!isWaitName(signal)) throw misuse(`The option signal of the wait "${name}" is the name of a signal, as text.`)
  if (schema !== undefined && !("~standard" in Object(schema)))
    throw misuse(`The schema of the wait "${name}" is no Standard Schema. For Effect, use Schema.toStandardSchemaV1.`)
  const wait: NewWait = { name, kind: "signal", signal, ...(timeout !== undefined && deadlineOf(name, timeout)) }
  const converted = async (value: unknown): Promise<unknown> =>
    schema === undefined ? value : validate(schema, value, "value", signal)
  return {
    name,
    prepare: () => wait,
    check: (value) => converted(decode(value)),
    read: async (stored) => {
      const outcome = outcomeOf(name, "signal", stored)
      return "value" in outcome ? { timedOut: false, value: await converted(outcome.value) } : { timedOut: true }
    },
  }
}

export const callTerms = (
  replay: Replay,
  name: string,
  definition: object,
  input: unknown,
  options: CallOptions = {},
): Terms<unknown> => {
  const task = registered(definition)
  refuseUnknown(name, options, ["priority", "budgetUsd", "strictBudget"])
  const child = codeDrafter(task.options, options)(input)
  return {
    name,
    mustEnd: true,
    prepare: () => checkInput(task, child).then(() => ({ name, kind: "call", child })),
    read: (stored) => {
      const outcome = outcomeOf(name, "call", stored)
      if (!("error" in outcome)) return outcome.value
      const calledTask = { id: outcome.id, name: task.options.name, status: outcome.status }
      // The child has had its retries.
      throw replay.noteOrigin(Object.assign(errorCopy(outcome), { calledTask, retryable: false }), "wait", name)
    },
  }
}

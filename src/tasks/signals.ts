/** Sending a signal to a task. */
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { isWaitName } from "../graph/waits.ts"
import { warn } from "../graph/warnings.ts"
import { seal } from "../store/connection/vault.ts"
import { receiversNamed } from "../store/tasks/receivers.ts"
import { findTask, type TaskRow, taskLabel } from "../store/tasks/rows.ts"
import { type SignalFate, signalUnlessEnded } from "../store/tasks/signals.ts"
import { encode } from "../values/codec.ts"
import { invalidInput } from "./enqueue.ts"
import { optionsCheck } from "./options.ts"
import { waitsOfTask } from "./waits.ts"

/** How to send a signal. */
export interface SignalOptions {
  /** Signals to one task with the same name and key count once. Use the id of the event that a webhook reports. */
  readonly key?: string | undefined
  /** Looks the task up by its key within this run. */
  readonly run?: string | undefined
}

/** What became of a signal. */
export interface SignalReceipt {
  /** The id and the number of the task. */
  readonly id: string
  readonly number: number
  /**
   * It is `delivered` if the task waits for it now, and `kept` for a wait that may come later. It is `late` if the wait
   * of its name has timed out or has taken another signal, and a `repeat` if its key was sent before.
   */
  readonly status: SignalFate
}

/** A signal was not stored. */
export class SignalRefused extends Data.TaggedError("SignalRefused")<{
  /** No task was found, several were, the task has ended, or it is an agent task. */
  readonly reason: "unknown" | "ambiguous" | "ended" | "agent"
  readonly message: string
}> {}

const receiver = Effect.fnUntraced(function* (reference: string, run: string | undefined) {
  const [task, ...others] = yield* receiversNamed(reference, run)
  if (task === undefined) {
    const message = `No task${run === undefined ? "" : ` of the run "${run}"`} has the number, id or key "${reference}".`
    return yield* new SignalRefused({ reason: "unknown", message })
  }
  if (others.length === 0) return task
  const named = [task, ...others].slice(0, 4).map((each) => `#${each.num} ${taskLabel(each)}`)
  const remedy = 'Write "#NUMBER" for a number, or "TASKNAME:KEY" for a key, or give the run or the id.'
  return yield* new SignalRefused({
    reason: "ambiguous",
    message: `"${reference}" could mean ${named.join(" or ")}. ${remedy}`,
  })
})

/** A misspelt name would otherwise be kept without a word, while the task goes on waiting. */
const warnIfUnheard = Effect.fnUntraced(function* (task: TaskRow, name: string, fate: SignalFate) {
  if (fate === "late")
    return yield* warn(`The wait "${name}" of #${task.num} has timed out or has taken an earlier signal.`)
  const waits = fate === "kept" ? yield* waitsOfTask(task) : []
  const wanted = new Set(waits.flatMap(({ state, signal }) => (state === "waiting" && signal) || []))
  if (wanted.size > 0 && !waits.some(({ signal }) => signal === name))
    yield* warn(`#${task.num} waits for "${[...wanted].join('", "')}" now, so "${name}" is kept for a later wait.`)
})

const checkOptions = optionsCheck("signal", { key: Schema.String, run: Schema.String })

export const sendSignal = Effect.fnUntraced(function* (
  reference: string | number,
  name: string,
  value?: unknown,
  options: SignalOptions = {},
) {
  yield* checkOptions(options)
  const { key, run } = options
  if (!isWaitName(name)) return yield* invalidInput("A signal needs a name of 1 to 500 characters.")
  if (key !== undefined && !isWaitName(key)) return yield* invalidInput("A signal's key has 1 to 500 characters.")
  const encoded = yield* Effect.try({ try: () => encode(value, `the signal "${name}"`), catch: invalidInput })
  const task = yield* receiver(typeof reference === "number" ? `#${reference}` : String(reference), run)
  const label = `#${task.num} ${taskLabel(task)}`
  if (task.name === null) {
    const message = `${label} is an agent task, and takes no signal. Complete it instead.`
    return yield* new SignalRefused({ reason: "agent", message })
  }
  const status = yield* signalUnlessEnded(task.num, { name, key, value: yield* seal(encoded) })
  if (status === undefined) {
    const message = `${label} is ${(yield* findTask(task.id))?.status ?? "deleted"}, so the signal "${name}" was not sent.`
    return yield* new SignalRefused({ reason: "ended", message })
  }
  yield* warnIfUnheard(task, name, status)
  const receipt: SignalReceipt = { id: task.id, number: task.num, status }
  return receipt
})

/** Filling tasks' results into the values that refer to them. */
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import { warn } from "../graph/warnings.ts"
import type { Stored } from "../store/connection/database.ts"
import { isSealed, type SecretKeyError, unseal } from "../store/connection/vault.ts"
import { endingsOf } from "../store/tasks/endings.ts"
import { resultsOf } from "../store/tasks/rows.ts"
import { decode, encode, type Json, maxValueBytes, partOf } from "../values/codec.ts"
import { encodeSuccess, encodeWithError } from "../values/outcome.ts"
import {
  eachReference,
  type FieldPath,
  referencesIn,
  referenceTo,
  replaceReferences,
  toOutcome,
} from "../values/references.ts"

/** A value refers to a task that has no result: it was deleted, or its edge was removed before it succeeded. */
export class ResultMissing extends Data.TaggedError("ResultMissing")<{ readonly task: string }> {
  override get message(): string {
    return `The result of task ${this.task} is needed, but that task has not succeeded or no longer exists.`
  }
}

/** The most that the results filled into one value may take. */
const maxFilledBytes = 256 * 2 ** 20

/** The results that a value refers to are too large to be filled in, from `task` on. */
class ResultsTooLarge extends ResultMissing {
  override get message(): string {
    return `The results that this value refers to take over ${maxFilledBytes / 2 ** 20} MiB together. Pass on only the fields that are needed, or keep the data in files and pass their names.`
  }
}

/** A task whose outcome is wanted was retried just as the task that wants it started. */
class OutcomeMissing extends ResultMissing {
  /** The next attempt waits for it. */
  readonly retryable = true
  override get message(): string {
    return `The outcome of task ${this.task} is needed, but that task has not ended or no longer exists.`
  }
}

const noResult = encode(undefined, "result")

/** Whole results are counted before any is read. Of the others, only the parts that are used stay in memory. */
const fillIn = <E>(stored: string, read: (result: string) => Stored<string, E>): Stored<string, ResultMissing | E> => {
  if (referencesIn(stored).length === 0) return Effect.succeed(stored)
  return Effect.gen(function* () {
    const uses = eachReference(stored)
    const usesByTask = Map.groupBy(uses, ({ id }) => id)
    const found = yield* resultsOf([...usesByTask.keys()], maxValueBytes)
    const endings = yield* endingsOf(
      uses.flatMap(({ id, path }) => (path.includes(toOutcome) && !found.has(id) ? id : [])),
    )
    let bytes = 0
    for (const { id, path } of uses) {
      if (!found.has(id) && !path.includes(toOutcome)) return yield* new ResultMissing({ task: id })
      if (!found.has(id) && !endings.has(id)) return yield* new OutcomeMissing({ task: id })
      if (path.length === 0) bytes += found.get(id)?.bytes ?? 0
      if (bytes > maxFilledBytes) return yield* new ResultsTooLarge({ task: id })
    }

    const texts = new Map<string, string>()
    for (const [id, wanted] of usesByTask) {
      const listed = found.get(id)
      const row = listed?.result === null && listed.bytes > 0 ? (yield* resultsOf([id])).get(id) : listed
      const ending = endings.get(id)
      if (row === undefined && ending === undefined) return yield* new ResultMissing({ task: id })
      const result = yield* read(row?.result ?? noResult)
      const unsuccessful = ending && encodeWithError({ ok: false, status: ending.status, id }, ending.error)
      const parsed: Json = wanted.some(({ path }) => path.length > 0) ? JSON.parse(result) : null
      for (const { path } of wanted) {
        const key = referenceTo(id, path)
        const text = texts.get(key) ?? (path.length === 0 ? result : yield* textAt(id, parsed, path, unsuccessful))
        texts.set(key, text)
        if (path.length > 0) bytes += Buffer.byteLength(text)
        if (bytes > maxFilledBytes) return yield* new ResultsTooLarge({ task: id })
      }
    }
    return replaceReferences(stored, (id, path) => texts.get(referenceTo(id, path)) ?? noResult)
  })
}

const partText = (id: string, result: Json, path: FieldPath): Effect.Effect<string> => {
  const part = partOf(
    result,
    path.filter((step) => step !== toOutcome),
  )
  return part === undefined
    ? Effect.as(warn(`The result of task ${id} has no ${path.join(".")}, so undefined stands for it.`), noResult)
    : Effect.succeed(JSON.stringify(part))
}

/** What a path leads to. `unsuccessful` is the encoded outcome of a task that has no result. */
const textAt = (id: string, result: Json, path: FieldPath, unsuccessful: string | undefined): Effect.Effect<string> => {
  const split = path.indexOf(toOutcome)
  if (split < 0) return partText(id, result, path)
  const outcome =
    unsuccessful === undefined
      ? Effect.map(partText(id, result, path.slice(0, split)), (value) => encodeSuccess(id, value))
      : Effect.succeed(unsuccessful)
  const rest = path.slice(split + 1)
  return rest.length === 0 ? outcome : Effect.flatMap(outcome, (text) => partText(id, JSON.parse(text), rest))
}

/** Puts results in place of references. Their secrets stay sealed. */
export const withResults = (stored: string): Stored<string, ResultMissing> =>
  Effect.tapError(fillIn<never>(stored, Effect.succeed), (error) =>
    error instanceof ResultsTooLarge ? warn(error.message) : Effect.void,
  )

/** Whether a stored value is already as a task gets it. */
export const isOpen = (stored: string): boolean => !isSealed(stored) && referencesIn(stored).length === 0

/** A stored value as a task gets it: results filled in, secrets readable. A secret may itself hide a reference. */
export const opened = (stored: string): Stored<string, ResultMissing | SecretKeyError> =>
  !isOpen(stored) ? Effect.flatMap(unseal(stored), (open) => fillIn(open, unseal)) : Effect.succeed(stored)

/** A stored value, decoded. The caller names its type; nothing can check that here. */
export const readAs = <A>(stored: string): Stored<A, ResultMissing | SecretKeyError> =>
  Effect.map(opened(stored), (text) => decode(text) as A)

/** Filling tasks' results into the values that refer to them. */
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import { warn } from "../graph/warnings.ts"
import type { Stored } from "../store/connection/database.ts"
import { isSealed, type SecretKeyError, unseal } from "../store/connection/vault.ts"
import { resultsOf } from "../store/tasks/rows.ts"
import { decode, encode, type Json, partOf } from "../values/codec.ts"
import { referencesIn, replaceReferences } from "../values/references.ts"

/** A value refers to a task that has no result: it was deleted, or its edge was removed before it succeeded. */
export class ResultMissing extends Data.TaggedError("ResultMissing")<{ readonly task: string }> {
  override get message(): string {
    return `The result of task ${this.task} is needed, but that task has not succeeded or no longer exists.`
  }
}

const noResult = encode(undefined, "result")

const fillIn = <E>(stored: string, read: (result: string) => Stored<string, E>): Stored<string, ResultMissing | E> => {
  const ids = [...new Set(referencesIn(stored))]
  if (ids.length === 0) return Effect.succeed(stored)
  return Effect.gen(function* () {
    const found = yield* resultsOf(ids)
    const results = new Map<string, string>()
    for (const id of ids) {
      if (!found.has(id)) return yield* new ResultMissing({ task: id })
      results.set(id, yield* read(found.get(id) ?? noResult))
    }
    const parsed = new Map<string, Json>()
    const absent = new Set<string>()
    const filled = replaceReferences(stored, (id, path) => {
      const result = results.get(id) ?? noResult
      if (path.length === 0) return result
      if (!parsed.has(id)) parsed.set(id, JSON.parse(result))
      const part = partOf(parsed.get(id), path)
      if (part === undefined)
        absent.add(`The result of task ${id} has no ${path.join(".")}, so undefined stands for it.`)
      return part === undefined ? noResult : JSON.stringify(part)
    })
    yield* Effect.forEach(absent, warn)
    return filled
  })
}

/** Puts results in place of references. Their secrets stay sealed. */
export const withResults = (stored: string): Stored<string, ResultMissing> => fillIn<never>(stored, Effect.succeed)

/** Whether a stored value is already as a task gets it. */
export const isOpen = (stored: string): boolean => !isSealed(stored) && referencesIn(stored).length === 0

/** A stored value as a task gets it: results filled in, secrets readable. A secret may itself hide a reference. */
export const opened = (stored: string): Stored<string, ResultMissing | SecretKeyError> =>
  !isOpen(stored) ? Effect.flatMap(unseal(stored), (open) => fillIn(open, unseal)) : Effect.succeed(stored)

/** A stored value, decoded. The caller names its type; nothing can check that here. */
export const readAs = <A>(stored: string): Stored<A, ResultMissing | SecretKeyError> =>
  Effect.map(opened(stored), (text) => decode(text) as A)

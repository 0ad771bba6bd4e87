/** Choosing what estimates learn from, and what steps are called. */
import * as Effect from "effect/Effect"
import { deleteAlias, storeAlias, storedAliases } from "../../store/spend/estimates/aliases.ts"
import { deleteClosedRecords, setExcluded } from "../../store/spend/estimates/records.ts"
import { EstimateError } from "./arguments.ts"
import { aliasKey, resolveStepName } from "./steps.ts"

const unknownRecord = (id: string) =>
  new EstimateError({
    code: "unknown_estimate",
    message: `No record has the id "${id}". See: snap calibration history`,
  })

export const excludeRecords = (ids: ReadonlyArray<string>, options?: { readonly undo?: boolean | undefined }) =>
  setExcluded(ids, !options?.undo, unknownRecord)

export const resetHistory = () => Effect.map(deleteClosedRecords, (ids) => ids.length)

export const listAliases = () => storedAliases

export const setAlias = Effect.fnUntraced(function* (name: string, meaning: string | null) {
  const [alias, step] = [aliasKey(name), meaning === null ? null : resolveStepName(meaning)]
  if (alias === "" || step === "")
    return yield* new EstimateError({ code: "invalid_argument", message: "An alias needs a name and a step." })
  if (step !== null) yield* storeAlias(alias, step)
  else if (!(yield* deleteAlias(alias)))
    return yield* new EstimateError({ code: "invalid_argument", message: `There is no alias "${alias}".` })
})

/** Types are not checked when a file is run, and a misspelt `dryRun` or filter would change what an operation covers. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { InvalidInput } from "./enqueue.ts"

export const Count = Schema.Int.check(Schema.isGreaterThanOrEqualTo(1))

/** Gives a check that refuses an option which is not among the fields, or does not fit its field. */
export const optionsCheck = (operation: string, fields: Readonly<Record<string, Schema.Codec<unknown>>>) => {
  const optional = Object.entries(fields).map(([name, field]) => [name, Schema.optional(field)] as const)
  const decode = Schema.decodeUnknownEffect(Schema.Struct(Object.fromEntries(optional)), { onExcessProperty: "error" })
  return (options: unknown = {}): Effect.Effect<unknown, InvalidInput> =>
    Effect.mapError(decode(options), (cause) => {
      const message = `Bad options for ${operation}: ${cause.message.replace(/\s+/g, " ")}. It takes ${Object.keys(fields).join(", ")}.`
      return new InvalidInput({ message, cause })
    })
}

/** Handlers as the store needs to know them when it claims. */
import * as Effect from "effect/Effect"
import * as Result from "effect/Result"
import type { Claimable } from "../../store/tasks/claim.ts"
import { type Limit, occurrenceLimit } from "../../store/tasks/limits.ts"
import { recordWarnings } from "../../store/tasks/warnings.ts"
import type { Handler, LimitRule } from "../../tasks/files/handler.ts"
import { opened } from "../../tasks/results.ts"
import { decode } from "../../values/codec.ts"
import { errorSummary, recordError } from "../../values/error-record.ts"
import { Scrubber } from "../../values/secrets.ts"
import { shortDigest } from "../digest.ts"

/** The lane of tasks whose key cannot be worked out. */
const unknown = "unknown"

const problemWith = (key: Result.Result<string, unknown>): string | undefined => {
  if (Result.isFailure(key)) return `threw ${errorSummary(recordError(key.failure))}`
  return /^(undefined|null|\[object \w+\])$/.test(key.success) ? `gave ${key.success}` : undefined
}

const keyReader = (name: string, { kind }: LimitRule, keyOf: (input: unknown) => unknown): Limit["keyOf"] => {
  let isLogged = false
  return Effect.fnUntraced(
    function* ({ num, input: stored }) {
      const input = yield* opened(stored)
      const key = Result.try(() => String(keyOf(decode(input))))
      const problem = problemWith(key)
      if (problem !== undefined) {
        const secrets = new Scrubber()
        secrets.learn(input)
        const text = secrets.scrub(
          `The key function of the ${kind} limit of "${name}" ${problem}, so the task shares one limit with all others like it. The function gets the input as it was given, before any schema.`,
        )
        yield* recordWarnings([{ num, attempt: 0, text }])
        if (!isLogged) yield* Effect.logWarning(text)
        isLogged = true
      }
      return Result.isSuccess(key) ? shortDigest(key.success) : unknown
    },
    // The attempt then says what is wrong with the input.
    Effect.catchTag(["ResultMissing", "SecretKeyError"], () => Effect.succeed(unknown)),
  )
}

export const toClaimable = ({ name, maxRetries, backoff, limits, schedule, onFailure }: Handler): Claimable => ({
  name,
  maxRetries,
  backoff,
  onFailure,
  limits: limits.flatMap((rule) => [
    { kind: rule.kind, limit: rule.limit, per: rule.per, keyOf: rule.key && keyReader(name, rule, rule.key) },
    ...(schedule !== undefined && rule.kind === "concurrency" ? [occurrenceLimit(rule.limit)] : []),
  ]),
})

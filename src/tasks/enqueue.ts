import * as Context from "effect/Context"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Tracer from "effect/Tracer"
import { draftAll } from "../define/drafts.ts"
import type { Registered } from "../define/registry.ts"
import type { DelayOptions } from "../define/types.ts"
import type { Draft } from "../graph/draft.ts"
import type { Stored } from "../store/connection/database.ts"
import { type SecretKeyError, seal } from "../store/connection/vault.ts"
import { type EnqueueError, enqueueGraph, type Origin } from "../store/tasks/enqueue.ts"
import { hasOpenSecrets, type Scrubber } from "../values/secrets.ts"

/** An input cannot be stored or does not fit its schema, or an option is wrong. Nothing was enqueued. */
export class InvalidInput extends Data.TaggedError("InvalidInput")<{
  readonly message: string
  readonly cause: unknown
}> {}

export const invalidInput = (cause: unknown): InvalidInput =>
  new InvalidInput({ message: cause instanceof Error ? cause.message : String(cause), cause })

/** One draft for each input, checked against the task's schema if it has one. */
export const draftChecked = (
  task: Pick<Registered, "options">,
  inputs: Iterable<unknown>,
  options?: DelayOptions,
): Effect.Effect<ReadonlyArray<Draft>, InvalidInput> =>
  Effect.tryPromise({
    try: () => draftAll(task, inputs, options),
    catch: invalidInput,
  })

/** Drafts with the secrets in their inputs encrypted. `known` are those that the adding task has seen. */
export const sealDrafts = (
  drafts: ReadonlyArray<Draft>,
  known?: Scrubber,
): Stored<ReadonlyArray<Draft>, SecretKeyError> =>
  (known === undefined || known.isEmpty) &&
  !drafts.some((draft) => draft.name !== undefined && hasOpenSecrets(draft.input))
    ? Effect.succeed(drafts)
    : Effect.forEach(drafts, (draft): Stored<Draft, SecretKeyError> => {
        const scrub = (text: string): string => known?.scrub(text) ?? text
        const warnings = draft.warnings?.map(scrub)
        if (draft.name !== undefined)
          return Effect.map(seal(draft.input, known), (input) => ({ ...draft, input, warnings }))
        return Effect.succeed({
          ...draft,
          warnings,
          title: scrub(draft.title),
          description: draft.description && scrub(draft.description),
        })
      })

/** The W3C trace context of the caller's span, if it is in one. */
export const currentTraceparent: Effect.Effect<string | undefined> = Effect.withFiber((fiber) => {
  const span = Context.getOrUndefined(fiber.context, Tracer.ParentSpan)
  return Effect.succeed(
    span !== undefined && /^[0-9a-f]{32}$/.test(span.traceId)
      ? `00-${span.traceId}-${span.spanId}-${span.sampled ? "01" : "00"}`
      : undefined,
  )
})

/** Stores drafts, all or none, and gives their ids. */
export const enqueueDrafts = (
  drafts: ReadonlyArray<Draft>,
  origin: Origin = {},
): Stored<Array<string>, EnqueueError | SecretKeyError> =>
  Effect.gen(function* () {
    if (drafts.length === 0) return []
    return yield* enqueueGraph(yield* sealDrafts(drafts), { traceparent: yield* currentTraceparent, ...origin })
  })

/** What the pages' reads and actions are made of. */
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type { Project } from "../../agents/project.ts"
import type { Database } from "../../store/connection/database.ts"
import type { Slice } from "../../store/tasks/pages/paging.ts"

/** Work that fails only with a message that is fit to show. */
export type Answer<A> = Effect.Effect<A, { readonly _tag: string; readonly message: string }, Database | Project>

/** Takes what a request gave, unchecked. */
export type Endpoint<A> = (given: unknown) => Answer<A>

/** A request's parameters are wrong. */
export class BadRequest extends Data.TaggedError("BadRequest")<{ readonly message: string }> {}

/** Decodes the input, then answers. */
export const endpoint =
  <Input, A>(input: Schema.Codec<Input, unknown>, answer: (input: Input) => Answer<A>): Endpoint<A> =>
  (given) =>
    Schema.decodeUnknownEffect(input)(given).pipe(
      Effect.mapError(({ message }) => new BadRequest({ message: message.replace(/\s+/g, " ") })),
      Effect.flatMap(answer),
    )

/** Text that may be left out. */
export const Text = Schema.optional(Schema.String)

/** A whole number from 1 in an address, which may be left out. */
export const Count = Schema.optional(
  Schema.FiniteFromString.check(Schema.isInt(), Schema.isBetween({ minimum: 1, maximum: 1e14 })),
)

/** The slice that a `page` parameter asks for. */
export const sliceAt = (page: number | undefined, size = 50): Slice => ({ page: page ?? 1, size })

/** A page of a list that is short enough to be read whole. */
export const paged = <A>(all: ReadonlyArray<A>, slice: Slice) => ({
  ...slice,
  total: all.length,
  rows: all.slice((slice.page - 1) * slice.size, slice.page * slice.size),
})

/** The sum of some counts. */
export const totalOf = (groups: ReadonlyArray<{ readonly count: number }>): number =>
  groups.reduce((sum, { count }) => sum + count, 0)

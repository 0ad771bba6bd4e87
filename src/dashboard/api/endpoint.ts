/** What the pages' reads and actions are made of. */

import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type { Agents } from "../../agents/agents.ts"
import type { Pages } from "../../agents/pages/pages.ts"
import type { Project } from "../../agents/project.ts"
import type { Budgets } from "../../spend/budgets.ts"
import type { Tasks } from "../../tasks/tasks.ts"

/** Those that last as long as the server. `Agents` and `Project` follow the configuration, and come with each request. */
type Services = Pages | Tasks | Budgets

/** Work that fails only with a message that is fit to show. */
export type Answer<A> = Effect.Effect<
  A,
  { readonly _tag: string; readonly message: string },
  Services | Agents | Project
>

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

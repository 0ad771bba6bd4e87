/** What the pages' reads and actions are made of. */

import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type { AgentTools } from "../../agents/agent-tools.ts"
import type { Agents } from "../../agents/agents.ts"
import type { Pages } from "../../agents/pages/pages.ts"
import type { Project } from "../../agents/project.ts"
import { gatheringWarnings, raisedWarnings, warn, withWarnings } from "../../graph/warnings.ts"
import { ignoredIn } from "../../mcp/ignored-arguments.ts"
import type { Budgets } from "../../spend/budgets.ts"
import type { Tasks } from "../../tasks/tasks.ts"
import { isMap } from "../../values/maps.ts"

/** Those that last as long as the server. The others follow the configuration, and come with each request. */
type Services = Pages | Tasks | Budgets

/** Work that fails only with a message that is fit to show. */
export type Answer<A> = Effect.Effect<
  A,
  { readonly _tag: string; readonly message: string },
  Services | Agents | AgentTools | Project
>

/** Takes what a request gave, unchecked. */
export type Endpoint<A> = (given: unknown) => Answer<A>

/** A request's parameters are wrong. */
export class BadRequest extends Data.TaggedError("BadRequest")<{ readonly message: string }> {}

const warnOfUnknownKeys = (given: unknown, read: unknown): Effect.Effect<void> => {
  const keys = ignoredIn(given, read).map(({ path }) => `"${path.slice(0, 200)}"`)
  return keys.length === 0
    ? Effect.void
    : warn(`Ignored what this address does not take: ${keys.slice(0, 20).join(", ")}.`)
}

/** A reply that is a list has no place for warnings, so they go to the log. */
const told = <A>(reply: A): Effect.Effect<A> =>
  isMap(reply)
    ? withWarnings(reply)
    : Effect.as(
        Effect.flatMap(raisedWarnings, (texts) => Effect.forEach(texts, (text) => Effect.logWarning(text))),
        reply,
      )

/** Decodes the input, then answers, with the warnings that this raised. */
export const endpoint =
  <Input, A>(input: Schema.Codec<Input, unknown>, answer: (input: Input) => Answer<A>): Endpoint<A> =>
  (given) =>
    Schema.decodeUnknownEffect(input)(given).pipe(
      Effect.mapError(({ message }) => new BadRequest({ message: message.replace(/\s+/g, " ") })),
      Effect.tap((read) => warnOfUnknownKeys(given, read)),
      Effect.flatMap(answer),
      Effect.flatMap(told),
      gatheringWarnings(),
    )

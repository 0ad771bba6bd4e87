/** What the commands of `snap task` have in common. */

import * as Effect from "effect/Effect"
import type { Agents } from "../../agents/agents.ts"
import type { Project } from "../../agents/project.ts"
import type { Tracker } from "../../agents/tracker.ts"
import type { Person } from "../../agents/views.ts"
import { paint, plainText } from "../../cli/output.ts"
import type { Database } from "../../tasks/database.ts"
import type { Given, Syntax } from "./arguments.ts"

/** Lines for standard output, and the exit code if it is not 0. */
export type Outcome = ReadonlyArray<string> | { readonly lines: ReadonlyArray<string>; readonly code: number }

/** One command. It gives its lines, and prints nothing itself. */
export interface TaskCommand extends Syntax {
  readonly summary: string
  readonly run: (
    given: Given,
    by: Person,
    /** Fits the commands that a message quotes to the one that was run. */
    hint: (message: string) => string,
  ) => Effect.Effect<Outcome, { readonly message: string }, Database | Project | Tracker>
}

/** A line that reports success. */
export const done = (text: string): string => `${paint("green", "✓")} ${plainText(text)}`

/** A line that asks for attention. */
export const warning = (text: string): string => `${paint("yellow", "⚠")} ${plainText(text)}`

/** Loaded on demand, as lists need none of an agent's own rules. */
export const withAgents = Effect.fnUntraced(function* <A, E>(move: (agents: Agents["Service"]) => Effect.Effect<A, E>) {
  const { Agents, provideAgents } = yield* Effect.promise(() => import("../../agents/agents.ts"))
  return yield* provideAgents(Agents.use(move))
})

/** One line of `snap doctor`. */
import * as Effect from "effect/Effect"

export interface Finding {
  readonly check: string
  /** A `problem` stops work; a `warning` may. */
  readonly level: "ok" | "warning" | "problem"
  readonly message: string
}

export const finding = (check: string, level: Finding["level"], message: string): Finding => ({ check, level, message })

/** A check that fails is a finding too, and hides no other. */
export const orProblem = <R>(
  check: string,
  look: Effect.Effect<Array<Finding>, { readonly message: string }, R>,
): Effect.Effect<Array<Finding>, never, R> =>
  Effect.catch(look, ({ message }) => Effect.succeed([finding(check, "problem", message)]))
